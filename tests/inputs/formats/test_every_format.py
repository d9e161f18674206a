"""One logical table gives the same pairs, whatever wrote it."""

import datetime
import decimal
import errno
import io
import uuid

import fastavro
import pyarrow as pa
import pytest

from dpset_beam import _filesystem
from dpset_beam._errors import InputError
from dpset_beam._inputs import InputFormat, RowCounts, estimate_rows, find_files, layout, read_ids
from dpset_beam._inputs.reader import Reader
from tests.inputs.formats.writers import NESTING, WRITERS, avro, write
from tests.inputs.reading import final_splits, pairs, refusal, rows_of, save

FLAT = {
    "note": ["x", None, 'a,"b"\n', "}{", "y"],
    "User": [7, 8, None, 9, 10],
    "item": [" 007", 'é,"}{"', "a", None, "😀"],
}
NESTED = {
    "actor": [{"age": 1, "id": "u1"}, {"id": "u2"}, None, {"id": "u4"}],
    "product": [{"sku": "a"}, {"sku": "b"}, {"sku": "c"}, None],
    "items": [[{"n": 1, "sku": "a"}, {"sku": "b"}], [{"sku": "c"}, None], [{"sku": "d"}], []],
    "orders": [[{"skus": ["a", "b"]}, {"skus": []}, {"skus": ["c"]}], None, [], [{"skus": ["d"]}]],
    "tags": pa.array(
        [[("sku", "a")], [("other", "b")], None, [("sku", "d")]], pa.map_(pa.string(), pa.string())
    ),
}
MANY = {"user": [float(n) for n in range(1000)], "item": [f"item {n}" for n in range(1000)]}
SPLIT = ["parquet", "orc", "avro", "jsonl"]


@pytest.fixture
def _small_splits(monkeypatch):
    monkeypatch.setattr(layout, "SPLIT_BYTES", 2000)
    monkeypatch.setattr(layout, "SPLIT_ROWS", 100)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_flat_table(tmp_path, caplog, kind):
    path, counts = write(kind, FLAT, tmp_path / "table"), RowCounts()
    assert pairs(path, counts=counts) == [("7", "007"), ("8", 'é,"}{"'), ("10", "😀")]
    assert counts == RowCounts(read=3, skipped=2, ids_trimmed=1)
    assert pairs(path, nulls=["8", "007"]) == [("10", "😀")]
    assert read_ids(path, "user", InputFormat()).to_pylist() == ["7", "8", "9", "10"]
    assert "no column 'sku'. Its columns are 'note', 'User', 'item'" in refusal(
        path, item_column="sku"
    )
    assert not caplog.messages


@pytest.mark.parametrize("kind", NESTING)
def test_nested_fields(tmp_path, kind):
    path = write(kind, NESTED, tmp_path / "table")

    def sets(item_column):
        found = pairs(path, user_column="Actor.ID", item_column=item_column, keep_missing=True)
        return " ".join(f"{user or '-'}:{item or '-'}" for user, item in found)

    assert sets("product.sku") == "u1:a u2:b -:c u4:-"
    assert sets("items.sku") == "u1:a u1:b u2:c u2:- -:d u4:-"
    assert sets("orders.skus") == "u1:a u1:b u1:- u1:c u2:- -:- u4:d"
    assert sets("tags.sku") == "u1:a u2:- -:- u4:d"
    assert "'actor.id'" in refusal(path, user_column="actor.name", item_column="items.sku")
    assert "actor.id" in refusal(path, user_column="actor", item_column="items.sku")


@pytest.mark.parametrize("kind", ["parquet", "orc", "jsonl", "csv"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_name_with_a_dot_wins(tmp_path, kind, order):
    columns = [
        ("a.b", ["flat"]),
        ("item", [1]),
        *[("a", [{"b": "nested", "c": "c"}])] * (kind != "csv"),
    ]
    path = write(kind, dict(columns[::order]), tmp_path / "table")
    assert pairs(path, user_column="a.b") == [("flat", "1")]


@pytest.mark.parametrize("kind", ["parquet", "orc", "avro"])
def test_binary_items_are_trimmed_only_if_they_are_text(tmp_path, kind):
    for items, expected in ([b" a"], ["a"]), ([b" a", b" \xff"], [b"a", b" \xff"]):
        path = write(kind, {"user": [1] * len(items), "item": items}, tmp_path / "table")
        assert [item for _, item in pairs(path)] == expected


@pytest.mark.usefixtures("_small_splits")
@pytest.mark.parametrize("kind", SPLIT)
def test_splits_cover_a_file_and_number_its_rows(tmp_path, kind):
    path = write(kind, MANY, tmp_path / "table")
    some = final_splits(path)
    assert len(some) > 4
    batches = [batch for split in some for batch in Reader().read(split, RowCounts())]
    assert rows_of(batches) == [(str(n), f"item {n}") for n in range(1000)]
    assert estimate_rows(find_files(path), InputFormat()) == pytest.approx(1000, rel=0.1)
    write(kind, MANY | {"user": [*range(900), 0.5, *range(99)]}, path)
    with pytest.raises(InputError, match=" 901: one user id is a number with a fraction"):
        [list(Reader().read(split, RowCounts())) for split in final_splits(path)]


@pytest.mark.parametrize("kind", ["parquet", "orc", "avro"])
def test_a_cut_off_file_is_refused(tmp_path, kind):
    path = write(kind, {"user": range(500), "item": ["secret"] * 500}, tmp_path / f"in.{kind}")
    whole = path.read_bytes()
    for length in 10, len(whole) // 2, len(whole) - 1:
        path.write_bytes(whole[:length])
        assert "damaged, cut off or not" in refusal(path)


@pytest.mark.parametrize("kind", [*SPLIT, "csv"])
def test_a_failed_read_is_not_called_damage(tmp_path, monkeypatch, kind):
    class Failing(io.FileIO):
        def read(self, size=-1):
            if next(reads) == 0:
                raise ConnectionResetError(errno.ECONNRESET, "reset")
            return super().read(size)

    path = write(kind, FLAT, tmp_path / "table")
    if kind == "csv":
        path.write_bytes(pa.compress(path.read_bytes(), "gzip", True))
    monkeypatch.setattr(_filesystem, "open_read", Failing)
    for failing in range(200):
        reads = iter(range(-failing, 10**6))
        try:
            assert len(pairs(path)) == 3
            break
        except ConnectionResetError:
            continue
    assert 2 < failing < 199


@pytest.mark.parametrize("codec", ["deflate", "snappy", "zstandard", "bzip2", "xz"])
def test_avro_codecs(tmp_path, codec):
    avro(pa.table(MANY), tmp_path / "in", codec=codec)
    assert len(pairs(tmp_path / "in")) == 1000


def test_avro_types(tmp_path):
    actor = {
        "type": "record",
        "name": "Actor",
        "fields": [
            {"name": "id", "type": ["long", "string"]},
            {"name": "boss", "type": ["null", "Actor"]},
        ],
    }
    columns = {
        "first": (actor, {"id": 1, "boss": None}),
        "second": ("Actor", {"id": "x", "boss": None}),
        "uuid": ({"type": "string", "logicalType": "uuid"}, uuid.UUID(int=7)),
        "amount": (
            {"type": "bytes", "logicalType": "decimal", "precision": 4},
            decimal.Decimal(42),
        ),
        "colour": ({"type": "enum", "name": "Colour", "symbols": ["RED"]}, "RED"),
        "code": ({"type": "fixed", "name": "Code", "size": 2}, b" a"),
        "day": ({"type": "int", "logicalType": "date"}, datetime.date(2026, 1, 1)),
        "never": ({"type": "long", "logicalType": "timestamp-millis"}, 0),
    }
    fields = [{"name": name, "type": kind} for name, (kind, _) in columns.items()]
    with open(path := tmp_path / "in", "wb") as file:
        row = {name: value for name, (_, value) in columns.items()}
        fastavro.writer(
            file, {"type": "record", "name": "Row", "namespace": "a.b", "fields": fields}, [row]
        )
    assert pairs(path, user_column="second.id", item_column="uuid") == [
        ("x", str(uuid.UUID(int=7)))
    ]
    assert pairs(path, user_column="first.id", item_column="amount") == [("1", "42")]
    assert pairs(path, user_column="colour", item_column="code") == [("RED", b" a")]
    assert "column 'day': item ids must be" in refusal(
        path, user_column="colour", item_column="day"
    )


def test_avro_values_that_the_library_hands_over_in_another_form(tmp_path):
    packed = {"type": "fixed", "name": "Id", "size": 16, "logicalType": "uuid"}
    fields = [{"name": "user", "type": "float"}, {"name": "item", "type": packed}]
    name = uuid.UUID(int=7)
    rows = [{"user": 1, "item": name.bytes}, None, {"user": 2**24 + 1, "item": name.bytes}]
    with open(path := tmp_path / "in", "wb") as file:
        fastavro.writer(file, ["null", {"type": "record", "name": "Row", "fields": fields}], rows)
    assert "row 3: one user id is a number with a fraction, or a float too large" in refusal(path)
    found = pairs(path, keep_missing=True, rejects=tmp_path / "rejects")
    assert found == [("1", str(name)), (None, None)]


def test_text_may_start_like_orc(tmp_path):
    assert pairs(save(tmp_path, "ORCID,item\n1,ORC\n"), user_column="orcid") == [("1", "ORC")]


def test_joined_json_has_no_limit_on_its_length(tmp_path, monkeypatch):
    monkeypatch.setattr("dpset_beam._inputs.text.lines.MAX_ROW_BYTES", 2**17)
    content = '{"user":"a}{","item":"}{\\"b"}' * 30_000
    assert pairs(save(tmp_path, content, "in")) == [("a}{", '}{"b')] * 30_000
    assert "object 30001: " in refusal(save(tmp_path, content + '{"user":"secret', "in"))


def test_some_lines_may_hold_several_objects(tmp_path):
    one = '{"user":"a","item":"b"}'
    path = save(tmp_path, f"{one}\n" * 3 + f"{one} {one}\n{one}\n", "in")
    assert len(pairs(path)) == 6
    assert "line 6: " in refusal(save(tmp_path, path.read_text() + "secret", "in"))


@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet"])
@pytest.mark.parametrize(
    ("items", "warning"),
    [
        (["7.0", "8.0"], "end in .0"),
        *(
            ([text, text[0] + "c" + text[-1]], "look like lists")
            for text in ("{a,b}", "[1 2]", '["a"]')
        ),
        (["a", "b\x02c"], "look like lists"),
        (["99999", "1e+05"], "as R writes"),
        (["a", "\\N"], "nulls='\\N'"),
        (["NA", *map(str, range(20))], "nulls='NA'"),
        (["[deleted]", "{a-b}", "NULL", "NA"], None),
    ],
)
def test_ids_that_look_damaged_are_warned_of(tmp_path, caplog, kind, items, warning):
    path = write(kind, {"user": [1] * len(items), "item": items}, tmp_path / "table")
    assert [item for _, item in pairs(path)] == items
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)
