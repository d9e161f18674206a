"""`decode_rows`, alone and in DuckDB and polars as docs/use/sql.md sets them up."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from dpset_beam import (
    InputError,
    MasterKeyError,
    Plan,
    RecordError,
    SetEncoding,
    Store,
    decode,
    decode_rows,
    encode,
    encode_table,
)
from dpset_beam._records import columns
from dpset_beam._records.record_format import Records
from tests.conformance.vectors import ITEMS, RECORDS, RECORDS_V2, as_digits, key_of, record_of
from tests.support import KEY, SURE, pooled_records

ADA, BOB = (encode([item], SURE, user=item).SerializeToString() for item in ("a", "7"))
# Outside its set, a record of SURE answers yes once in 65,536 times.
while decode(ADA, ["7", " a", ""]).any() or decode(BOB, ["a"]).any():
    ADA, BOB = (encode([item], SURE, user=item).SerializeToString() for item in ("a", "7"))
ROWS = [ADA, BOB, None, ADA, BOB, ADA]
ASKED = ["a", "a", "a", "7", "7", None]
ANSWERS = [True, False, None, False, True, None]


@pytest.fixture(autouse=True)
def _no_earlier_warnings():
    columns.warn_once.cache_clear()
    for ids in columns._IDS.values():
        ids._logged.clear()


def test_each_row_is_answered_by_its_own_record():
    vectors = [vector for vector in RECORDS + RECORDS_V2 if key_of(vector) == KEY]
    encodings = [record_of(vector) for _ in ITEMS for vector in vectors]
    items = [item for item in ITEMS for _ in vectors]
    answers = decode_rows(encodings, items, key=KEY, trim=False).to_pylist()
    found = [as_digits(answers[i :: len(vectors)]) for i in range(len(vectors))]
    assert found == [vector["answers"] for vector in vectors]


@pytest.mark.parametrize(
    "encodings",
    [
        ROWS,
        tuple(row and SetEncoding.FromString(row) for row in ROWS),
        np.array(ROWS, object),
        pd.Series([row or np.nan for row in ROWS]),
        pd.Series(ROWS, dtype=pd.ArrowDtype(pa.binary())),
        pd.Series(ROWS).convert_dtypes().fillna(pd.NA),
        pl.Series(ROWS),
        pa.array([b"unasked", *ROWS], pa.large_binary())[1:],
        pa.array([b"unasked", *ROWS]).dictionary_encode()[1:],
        pa.chunked_array([ROWS[:1], [], ROWS[1:3], ROWS[3:]], pa.binary()),
        pa.chunked_array([pa.array(rows).dictionary_encode() for rows in (ROWS[:1], ROWS[1:])]),
    ],
    ids=lambda encodings: type(encodings).__name__,
)
def test_any_kind_of_column(encodings):
    assert decode_rows(encodings, ASKED) == pa.array(ANSWERS)


@pytest.mark.parametrize("debias", [False, True])
def test_columns_with_nothing_to_ask(debias):
    kind = pa.float64() if debias else pa.bool_()
    for encodings, items in [
        ([], []),
        (pa.chunked_array([], pa.binary()), pa.chunked_array([], pa.string())),
        (pa.nulls(2), ["a", "b"]),
        (pd.Series([np.nan, None], dtype=object), ["a", "b"]),
        ([b"unasked", ADA], pa.nulls(2)),
    ]:
        assert decode_rows(encodings, items, key=KEY, debias=debias) == pa.nulls(len(items), kind)


@pytest.mark.parametrize(
    "item",
    [
        "7",
        b"7",
        7,
        np.int32(7),
        pa.scalar("7"),
        pa.scalar(7),
        pa.array(["7"]),
        pl.Series([7]),
        pc.run_end_encode(pa.array(["7"] * 3)),
    ],
    ids=lambda item: type(item).__name__,
)
def test_a_constant_item_is_asked_of_every_row(item):
    assert decode_rows([ADA, BOB, None], item).to_pylist() == [False, True, None]


def test_constant_records_and_constant_nulls():
    for record in ADA, SetEncoding.FromString(ADA), pa.scalar(ADA), pl.Series([ADA]):
        assert decode_rows(record, ["a", "7", None]).to_pylist() == [True, False, None]
        assert decode_rows(record, "a").to_pylist() == [True]
        assert len(decode_rows(record, [])) == 0
    for null in None, pa.scalar(None), pa.scalar(None, pa.binary()):
        assert decode_rows(null, ["a", "7"]).null_count == 2
        assert decode_rows([ADA, BOB], null).null_count == 2


def test_a_literal_in_polars():
    def contains(both):
        return pl.Series(decode_rows(*both))

    seen = pl.map_batches(["encoding", pl.lit("7")], contains, return_dtype=pl.Boolean)
    assert pl.DataFrame({"encoding": [ADA, BOB]}).select(seen).rows() == [(False,), (True,)]


@pytest.mark.parametrize("item", ['"tea"', "42.0", "1.2E+11", "\\N", "te\u200ba", "['a', 'b']"])
def test_a_query_that_looks_damaged_gets_one_warning_everywhere(tmp_path, caplog, item):
    encode_table({"user": ["a"], "item": ["a"]}, SURE, tmp_path / "store")
    asks = [
        *(lambda trim=trim: decode_rows([ADA], [item], trim=trim) for trim in (True, False, None)),
        lambda: decode(ADA, [item]),
        lambda: Store(tmp_path / "store").contains("a", item),
        lambda: Store(tmp_path / "store").decode(["a"], [item]),
        lambda: Store(tmp_path / "store").counts([item]),
    ]
    for ask in asks:
        caplog.clear()
        ask()
        assert [message[:12] for message in caplog.messages] == ["the item ids"]


def test_a_record_that_repeats_is_checked_once(monkeypatch):
    parse, checked = Records.parse, []
    monkeypatch.setattr(Records, "parse", lambda rows, _: checked.append(len(rows)) or parse(rows))
    answers = decode_rows(pa.chunked_array([[ADA, BOB] * 500] * 3), np.full(3000, 7))
    assert (checked, answers.to_pylist()) == ([2], [False, True] * 1500)


def test_spaces_are_trimmed_or_kept_as_told_and_else_get_one_warning(caplog):
    def ask(**options):
        return decode_rows([ADA] * 3, ["a", " a", ""], **options).to_pylist()

    assert ask(trim=True) == [True, True, None]
    assert ask(trim=False) == [True, False, False]
    assert not caplog.messages
    assert ask() == ask() == [True, False, False]
    (warning,) = caplog.messages
    assert "trim=True" in warning
    with pytest.raises(InputError, match="True or False"):
        ask(trim="false")


def test_debiased_answers_sum_to_the_count_of_a_store(tmp_path, key_file, caplog):
    rows = pa.table({"user": np.arange(2000), "item": np.arange(2000) % 2})
    encode_table(rows, Plan(2), tmp_path / "store", key=key_file)
    store = Store(tmp_path / "store", key=key_file)
    x = decode_rows(list(store), [1] * 2000, key=key_file, debias=True).to_numpy()
    (count,) = store.counts([1]).to_pylist()
    assert x.sum() == pytest.approx(count["estimate"])
    margin = 1.96 * (x * (x - 1)).sum() ** 0.5
    # `counts` adds half a user.
    assert margin + 0.5 == pytest.approx(count["high"] - count["estimate"], rel=0.01)
    assert not caplog.messages


def test_each_row_is_debiased_by_its_own_rates(caplog):
    plans = [Plan(1), Plan(3, within=0.02, max_items=5, truncate=True), Plan(1)]
    records = [encode(["a"], plan) for plan in plans]
    expected = [
        (decode(record, ["a"])[0] - plan.false_positive_rate)
        / (1 - plan.false_positive_rate - plan.false_negative_rate)
        for record, plan in zip(records, plans, strict=True)
    ]
    assert decode_rows(records, ["a"] * 3, debias=True).to_pylist() == pytest.approx(expected)
    assert "too low" in caplog.text
    with pytest.raises(RecordError, match="coin toss"):
        decode_rows([encode([], Plan(0))], ["a"], debias=True)


@pytest.mark.parametrize(
    ("encodings", "items", "error", "message"),
    [
        ([ADA, ADA[:-1] + bytes([ADA[-1] ^ 1])], ["a", "a"], RecordError, "checksum"),
        (pooled_records({}, Plan(3, pools=3))[:2], ["a", "a"], RecordError, "are pooled"),
        ([ADA, *pooled_records({}, Plan(3, pools=1))], ["a", "a"], RecordError, "pooled"),
        ([b""], ["a"], RecordError, "checksum"),
        ([encode([], SURE, key=KEY)], ["a"], MasterKeyError, "need the master key"),
        ([ADA, BOB], ["a"], InputError, "2 encodings and 1 items"),
        (pa.array(["a"]), pa.array([ADA]), RecordError, "must be binary, not string"),
        (pa.array([[ADA]]), ["a"], RecordError, "must be binary, not list"),
        ([ADA, 7], ["a", "b"], RecordError, "its bytes or None"),
        ([ADA], ["a", "b"], InputError, "1 encodings and 2 items"),
        ([ADA, BOB], pd.Series(["a"]), InputError, "2 encodings and 1 items"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(encodings, items, error, message):
    with pytest.raises(error, match=message):
        decode_rows(encodings, items)
