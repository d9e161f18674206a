"""JSON Lines and Parquet, whose values have types."""

import decimal
import gzip
import json
import uuid

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dpset_beam._inputs import InputFormat, RowCounts, read_pairs
from dpset_beam._inputs.batches import BATCH_BYTES
from tests.inputs.reading import pairs, refusal, save

GOOD = '{"user": "a", "item": "b"}\n'


def skip_unless_writable(column):
    try:
        pq.write_table(pa.table({"column": column}), pa.BufferOutputStream())
    except pa.ArrowNotImplementedError:
        assert "view" in str(column.type)
        pytest.skip(f"this pyarrow cannot write {column.type} as Parquet")


@pytest.mark.parametrize("name", ["in.jsonl", "in.json", "part-00000", "in.jsonl.gz"])
def test_json_values_of_mixed_types_are_one_id(tmp_path, name):
    content = (
        b'{"user": 42, "item": "007", "x": {"item": 1}}\r\n\n'
        b'{"User ": 42.0, "ITEM": [" a ", 7, null]}\n'
        b'{"user": " 42", "item": 123456789012345678901234567890}\n'
        b'{"user": "b", "item": []}\n'
        b'{"item": "c"}'
    )
    path = save(tmp_path, gzip.compress(content) if name.endswith("gz") else content, name)
    assert pairs(path, keep_missing=True) == [
        *(("42", item) for item in ("007", "a", "7", None, "123456789012345678901234567890")),
        ("b", None),
        (None, "c"),
    ]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ('{"user": "a", "item": "secret"', "not one valid JSON object"),
        ('{"user": "a",\n"item": "secret"}', "not one valid JSON object"),
        ('{"user": "a", "item": "secret"}, ' + GOOD, "not one valid JSON object"),
        ('{"user": "a", "item": "secret"} null', "not one valid JSON object"),
        ("null", "not one valid JSON object"),
        ('{"user": "a", "item": "secret", "item": "c"}', "appears 2 times"),
        ('{"user": 1.5, "item": "secret"}', "fraction"),
        ('{"user": 9007199254740993.0, "item": "secret"}', "too large to be exact"),
        ('{"user": true, "item": "secret"}', "not bool"),
        ('{"user": ["a"], "item": "secret"}', "not list"),
        ('{"user": "a", "item": {"secret": 1}}', "holds an object"),
        ('{"user": "a", "item": "secret\\ud800"}', "surrogate"),
        ('{"user": "a", "item": "secret", "x": ' + "[" * 10**5 + "]" * 10**5 + "}", "nested"),
    ],
    ids=range(13),
)
def test_a_bad_json_line_is_named(tmp_path, line, expected):
    message = refusal(save(tmp_path, GOOD * 2 + line + "\n" + GOOD, "in.jsonl"))
    assert "line 3" in message
    assert expected in message


def test_json_null_after_a_carriage_return_is_malformed(tmp_path):
    assert "line 2" in refusal(save(tmp_path, GOOD.replace("\n", "\rnull"), "in.jsonl"))


def test_brackets_in_json_strings_are_not_nesting(tmp_path):
    path = save(tmp_path, json.dumps({"user": "a", "item": '"[' * 999}), "in.jsonl")
    assert pairs(path) == [("a", '"[' * 999)]


def test_json_that_lacks_the_columns(tmp_path):
    def message(content):
        return refusal(save(tmp_path, content, "in.json"))

    assert "Its columns are 'a', 'b'" in message('{"a": 1, "b": "secret"}\n' * 2)
    assert "no column 'item'" in message('{"user": 1, "secret": 1}\n{"user": 2, "other": 1}\n')
    assert "is not JSON Lines" in message(f"[{GOOD}]")


def test_a_column_of_objects_does_not_lead_to_rejects(tmp_path):
    message = refusal(save(tmp_path, '{"user": {"id": "secret"}, "item": 1}', "in.json"))
    assert "name a field in it" in message
    assert "rejects=" not in message


def test_a_json_key_may_first_appear_late(tmp_path):
    counts = RowCounts()
    path = save(tmp_path, '{"item": "anonymous"}\n' * 9000 + GOOD, "in.jsonl")
    assert pairs(path, counts=counts) == [("a", "b")]
    assert counts.skipped == 9000


@pytest.mark.parametrize(
    "column",
    [
        *(pa.array([42, None], kind) for kind in (pa.int8(), pa.uint64(), pa.float32())),
        pa.array([42.0, float("nan")]),
        pa.array([decimal.Decimal("42.00"), None]),
        *(
            pa.array([" 42\xa0", " "]).cast(kind)
            for kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary())
        ),
        pa.array(["42 ", None]).dictionary_encode(),
    ],
    ids=lambda column: str(column.type),
)
def test_parquet_types_give_the_same_id(tmp_path, column):
    skip_unless_writable(column)
    path = save(tmp_path, {"User": column, "x": [1, 2], " item": column}, "no-extension")
    assert pairs(path, keep_missing=True) == [("42", "42"), (None, None)]
    assert pairs(path, header=False, user_column="1", item_column="3") == [("42", "42")]


@pytest.mark.parametrize("kind", [pa.list_, pa.large_list, pa.list_view])
def test_parquet_lists_are_spread_over_rows(tmp_path, kind):
    items = pa.array([[], [" x", None, "y"], None, ["z"]], kind(pa.string()))
    skip_unless_writable(items)
    path = save(tmp_path, {"user": [*"abcd"], "item": items}, "in.parquet")
    expected = [("a", None), ("b", "x"), ("b", None), ("b", "y"), ("c", None), ("d", "z")]
    assert pairs(path, keep_missing=True) == expected


def test_binary_items_are_not_trimmed(tmp_path):
    def items(values, kind):
        columns = {"user": ["a"] * len(values), "item": pa.array(values, kind)}
        return [item for _, item in pairs(save(tmp_path, columns, "in.parquet"))]

    for values in [b" \xff ", b" \xe2\x80"], [b" \0\0\0", b"\t\0\0\0"]:
        assert items(values, pa.binary()) == values
    assert items([b" a"], pa.binary(2)) == [b" a"]
    assert items([b" a"] * 2000 + [b" \xff"], pa.binary())[-1] == b" \xff"
    name = uuid.UUID(int=7)
    assert items([name.bytes], pa.uuid()) == [str(name)]


def test_a_bad_parquet_row_is_named_or_collected(tmp_path):
    users = [0.5 if row == 250 else row for row in range(1, 301)]
    path = save(tmp_path, {"user": users, "item": ["secret"] * 300}, "in.parquet")
    assert "row 250: one user id is a number with a fraction" in refusal(path)
    assert len(pairs(path, rejects=tmp_path / "rejects")) == 299
    assert json.loads((tmp_path / "rejects").read_text())["line"] == 250


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ({"a": [1], "b": ["secret"]}, "Its columns are 'a', 'b'"),
        ({"user": [True], "item": ["secret"]}, "column 'user': user ids must be"),
        ({"user": [1], "item": [{"a": "secret"}]}, "column 'item': item ids must be"),
        ({"user": [1], "item": [[["secret"]]]}, "column 'item': item ids must be"),
        (b"PAR1\x15secret", "damaged, cut off or not Parquet"),
    ],
)
def test_unusable_parquet_is_refused(tmp_path, content, expected):
    assert expected in refusal(save(tmp_path, content, "in.parquet"))


def test_empty_parquet_is_warned_of(tmp_path, caplog):
    assert pairs(save(tmp_path, {"user": [], "item": []}, "in.parquet")) == []
    assert "no rows" in caplog.text


def test_the_row_groups_outrank_a_total_of_zero(tmp_path):
    path = save(tmp_path, {"user": ["u"] * 41, "item": ["a"] * 41}, "in.parquet")
    whole = path.read_bytes()
    # In Thrift's compact form: the total, and then the list of row groups.
    path.write_bytes(whole.replace(b"\x16\x52\x19\x1c", b"\x16\x00\x19\x1c", 1))
    assert pq.read_metadata(path).num_rows == 0
    assert len(pairs(path)) == 41


def test_a_range_index_is_not_taken_for_missing_ids(tmp_path):
    for name, users in ("0", pd.RangeIndex(1, 3)), ("1", pd.Index([4, 9])):
        frame = pd.DataFrame({"item": "secret", "n": 1}, users.rename("user"))
        frame.to_parquet(tmp_path / name)
    assert "reset_index()" in refusal(tmp_path)
    assert len(pairs(tmp_path, user_column="n")) == 4


def test_a_type_that_arrow_lacks_matters_only_if_it_is_wanted(tmp_path):
    wide = pl.Series([1], dtype=pl.Int128)
    pl.DataFrame({"wide": wide, "user": ["u"], "item": ["a"]}).write_parquet(tmp_path / "in")
    assert pairs(tmp_path / "in") == [("u", "a")]
    assert "128-bit integers" in refusal(tmp_path / "in", item_column="wide")


def test_batches_of_long_items_stay_small(tmp_path):
    items = pa.array(["x" * 2**16]).take([0] * 1200)
    path = save(tmp_path, {"user": range(1200), "item": items}, "in.parquet")
    batches = [(len(batch), batch.nbytes) for batch in read_pairs(path, InputFormat())]
    assert sum(rows for rows, _ in batches) == 1200
    assert max(size for _, size in batches) <= 1.1 * BATCH_BYTES
