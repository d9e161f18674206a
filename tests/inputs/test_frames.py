"""Tables in memory, whose libraries have types that Arrow lacks or guesses at."""

import datetime
import decimal
import uuid

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from dpset_beam import InputError
from dpset_beam._inputs import InputFormat, RowCounts
from dpset_beam._inputs.frames import batches_of
from dpset_beam._inputs.reader import table_pairs
from tests.inputs.reading import rows_of

ID = uuid.UUID(int=0xAB)
VISITS = pd.DataFrame({"user": ["u", "u", "u"], "item": ["secret", "b", "b"]})
CODED = pa.array(["a", "b"]).dictionary_encode()


class Unknown(pa.ExtensionType):
    def __init__(self):
        super().__init__(pa.int8(), "tests.unknown")

    def __arrow_ext_serialize__(self):
        return b""


def items(table, user="user", item="item"):
    batches = batches_of(table, (user, item))
    return [row[1] for row in rows_of(table_pairs(batches, InputFormat(user, item), RowCounts()))]


def with_users(column, make=dict):
    return make({"user": ["u"] * len(column), "item": column})


def coded(array):
    return pa.DictionaryArray.from_arrays(list(range(len(array))), array)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (with_users(pl.Series(["a", None], dtype=pl.Categorical), pl.DataFrame), ["a"]),
        (with_users(pl.Series([["a"], []], dtype=pl.List(pl.Enum(["a"]))), pl.DataFrame), ["a"]),
        (with_users(pl.Series([ID]), pl.DataFrame), [str(ID)]),
        (with_users(pl.Series([[2**100]], dtype=pl.List(pl.Int128)), pl.DataFrame), [str(2**100)]),
        (duckdb.sql(f"SELECT 1 AS user, [{2**128 - 1}::UHUGEINT] AS item"), [str(2**128 - 1)]),
        (duckdb.sql("SELECT 1 AS user, 12::BIGNUM AS Item"), ["12"]),
        (with_users(np.array([b"a\0b"])), [b"a\0b"]),
        (VISITS.groupby("user")["item"].unique().reset_index(), ["secret", "b"]),
        (with_users(pd.arrays.SparseArray([0, 2**60 + 1]), pd.DataFrame), ["0", str(2**60 + 1)]),
        (with_users(pd.Categorical([1, "secret", None]), pd.DataFrame), ["1", "secret"]),
        (with_users(pd.Categorical([1.0, 0.5])[:1], pd.DataFrame), ["1"]),
        (with_users([["a", 1], ("b",), {2}, np.array([3]), "c", [], pd.NaT]), [*"a1b23c"]),
        (with_users([10**5000, decimal.Decimal("sNaN")]), ["1" + "0" * 5000]),
        (with_users(coded(pa.array([["a"], ["b"]])), pa.table), ["a", "b"]),
        (with_users(coded(CODED), pa.table), ["a", "b"]),
        (
            with_users(pa.ListArray.from_arrays([0, 0, 1], pa.array([ID.bytes], pa.uuid()))),
            [str(ID)],
        ),
    ],
)
def test_columns_give_their_values(table, expected):
    assert items(table) == expected


@pytest.mark.parametrize(
    "column",
    [
        pa.StructArray.from_arrays([CODED], ["id"]),
        coded(pa.StructArray.from_arrays([CODED], ["id"])),
        pa.ListArray.from_arrays([0, 2, 2], coded(pa.StructArray.from_arrays([CODED], ["id"]))),
        pa.MapArray.from_arrays([0, 1, 2], pa.array(["id", "id"]).dictionary_encode(), CODED),
        pl.Series([{"id": "a"}, {"id": "b"}], dtype=pl.Struct({"id": pl.Categorical})),
        pl.Series([{"id": "a", "n": 1}, {"id": "b", "n": 1}]).cast(
            pl.Struct({"id": pl.String, "n": pl.Int128})
        ),
        [{"ID": "a", "other": 1}, np.nan, [{"id": "b", "other": object()}]],
    ],
)
def test_fields_at_any_depth(column):
    assert items(with_users(column), item="item.id") == ["a", "b"]


def test_other_columns_never_matter():
    one = {"user": ["u"], "item": ["a"]}
    union = pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([1])])
    runs = pa.RunEndEncodedArray.from_arrays([1], [1])
    unknown = pa.ExtensionArray.from_storage(Unknown(), pa.array([1], pa.int8()))
    for table in (
        one | {"note": "no column", 3: None},
        pd.DataFrame(one).assign(a=[1j], b=pd.arrays.SparseArray([1])),
        pl.DataFrame(one | {"a": pl.Series([1], dtype=pl.Int128), "b": pl.Series([ID])}),
        pa.table(one | {"a": union, "b": unknown, "c": runs}),
        duckdb.sql("SELECT 'u' AS user, 'a' AS item, error('never run') AS other"),
    ):
        assert items(table) == ["a"]


def test_a_refusal_leaves_duckdb_free_for_the_next_try():
    relation = duckdb.connect().sql("SELECT 'u' AS user, 0.5 AS item, 'a' AS sku")
    with pytest.raises(InputError) as kept:
        items(relation)
    assert items(relation, item="sku") == ["a"]
    assert "fraction" in str(kept.value)


def test_a_label_may_be_an_integer():
    assert items(pd.DataFrame([["a", "u"]]), user=1, item=0) == ["a"]


@pytest.mark.parametrize(
    ("table", "item", "expected"),
    [
        (with_users([2.0, True], pd.DataFrame), "item", "row 2: item ids must be"),
        (with_users([2.0, np.float32(123456789)]), "item", "row 2: one item id is a number"),
        (with_users(pd.Categorical([True, "secret"])), "item", "not bool"),
        (with_users([{"secret": 1}]), "item", "not dict"),
        (with_users([{"secret": 1}]), "item.id", "no column 'item.id'"),
        (with_users(["secret\ud800"]), "item", "surrogate"),
        (with_users([[["secret"]]]), "item", "not list"),
        (with_users(pd.Series([datetime.datetime(2026, 1, 1)])), "item", "must be text"),
        (with_users(pd.period_range("2026", periods=1)), "item", "must be text"),
        (with_users(pl.Series([object()]), pl.DataFrame), "item", "not object"),
        ({"user": [["u"]], "item": ["secret"]}, "item", "user ids must be"),
        ({"user": "u", "item": "secret"}, "item", "put a single user in a list"),
        (VISITS.assign(ITEM=1).rename(columns={"item": "Item"}), "item", "2 columns named"),
        (pd.crosstab(VISITS.user, VISITS.item), "item", "no column 'item'"),
        (pa.table({"user": ["u"], "secret": [1]}), "item", "no column 'item'"),
        (duckdb.sql("SELECT 1 AS secret"), "item", "no column 'user'"),
    ],
)
def test_a_refusal_is_ours_and_quotes_no_item(table, item, expected):
    with pytest.raises(InputError, match=expected) as caught:
        items(table, item=item)
    assert "secret" not in f"{caught.value} {caught.value.__context__}"
