"""A value gives the same id, or is refused, wherever it is held."""

import csv
import datetime
import decimal
import json
import math
import uuid

import duckdb
import fastavro
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from dpset_beam import InputError, encode_table, remove_users
from dpset_beam._ids.plain import plain_id
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.trimming import SPACES
from dpset_beam._inputs import InputFormat, RowCounts
from dpset_beam._inputs.frames import batches_of
from dpset_beam._inputs.reader import table_pairs
from tests.inputs.formats import writers
from tests.inputs.reading import pairs, rows_of
from tests.support import SURE

REFUSED = object()
EXAMPLES = [
    *(" 007\xa0", "42.0", "", "a\0b", b"a/b", 0, 2**53 + 1, 2**64 - 1, 2**128 - 1, -(2**100)),
    *(42.0, -0.0, 0.5, 2.0**53, math.nan, math.inf, np.float32(7), np.float32(123456789)),
    *(decimal.Decimal("42.000"), decimal.Decimal("4.2"), uuid.UUID(int=0xAB), True, None),
    datetime.date(2026, 1, 1),
]
VALUES = st.one_of(
    st.text(' a0.,"\\\xa0é😀%/=', max_size=4),
    st.integers(-(2**127), 2**128 - 1),
    st.integers(-(2**63), 2**63 - 1),
    st.floats() | st.integers(-(2**54), 2**54).map(float),
    st.integers(-(2**25), 2**25).map(np.float32),
    st.decimals(-(10**20), 10**20, places=1),
    st.uuids(),
)


def the_id(value):
    """The manual's table of ids, written without the package's help."""
    if isinstance(value, bool | datetime.date):
        return REFUSED
    if value is None or value != value:
        return None
    if isinstance(value, float | np.float32 | decimal.Decimal):
        limit = {float: 2**53, np.float32: 2**24}.get(type(value), math.inf)
        return str(int(value)) if abs(value) < limit and value == int(value) else REFUSED
    return (value.decode() if isinstance(value, bytes) else str(value)).strip(SPACES) or None


def as_arrow(value):
    """The value in the Arrow type that holds it exactly, if there is one."""
    if isinstance(value, uuid.UUID):
        return pa.array([value.bytes], pa.uuid())
    if type(value) is int and not -(2**63) <= value < 2**63:
        return pa.array([value], pa.uint64()) if 0 < value < 2**64 else None
    return pa.array([value], pa.float32() if isinstance(value, np.float32) else None)


def columns_of(value):
    """Columns that start with the value. A neighbour tempts Arrow to guess a common type."""
    yield "list", [value]
    for other in 2.0, "b", 3, None:
        yield f"objects with {other}", pd.Series([value, other], dtype=object)
    yield "polars objects", pl.Series([value], dtype=pl.Object)
    yield "pandas objects", pd.Series([value, 2.0], dtype=object).array
    if value is not None and value == value:
        labels = pd.Index([value, "b"], dtype=object)
        yield "mixed categories", pd.Categorical.from_codes([0, 1], labels)
    if type(value) is int:
        yield "polars 128", pl.Series([value], dtype=pl.Int128 if value < 0 else pl.UInt128)
    if (array := as_arrow(value)) is None:
        return
    yield "arrow", array
    yield "dictionary", pa.DictionaryArray.from_arrays([0], array)
    yield "pandas on arrow", pd.Series(array, dtype=pd.ArrowDtype(array.type))
    if not isinstance(value, uuid.UUID):
        yield "numpy", np.array([value])
        yield "pandas", pd.Series([value])
        yield "polars", pl.Series(array)
    if type(value) in (int, float, np.float32):
        yield "sparse", pd.Series([value]).astype(pd.SparseDtype(np.array(value).dtype))
        yield "categories", pd.Categorical(np.array([value]))
    if isinstance(value, str):
        yield "polars categories", pl.Series([value], dtype=pl.Categorical)


def tables_of(value, role):
    """Tables whose first row has the value in that role, with the name that leads to it."""
    other = "item" if role == "user" else "user"
    for name, column in columns_of(value):
        table = {role: column, other: ["x"] * len(column)}
        if isinstance(column, pd.Series):
            table = pd.DataFrame(table)
        yield name, pl.DataFrame(table) if isinstance(column, pl.Series) else table, role
    cells = [{"Id": value, "unused": object()}, {"Id": "b", "unused": 1}]
    yield "field", pd.DataFrame({role: cells, other: "x"}), f"{role}.id"
    if role == "item":
        for name, column in columns_of(value):
            yield f"cell of {name}", {role: [column], other: ["x"]}, role
    kinds = {uuid.UUID: "UUID", str: "TEXT", float: "DOUBLE", np.float32: "FLOAT"}
    kinds[int] = "UHUGEINT" if type(value) is int and value >= 0 else "HUGEINT"
    if kind := kinds.get(type(value)):
        query = f"SELECT ?::TEXT::{kind} AS {role}, 'x' AS {other}, 1::BIGNUM AS unused"
        yield "duckdb", duckdb.sql(query, params=[str(value)]), role


def files_of(value, role, folder):
    other = "item" if role == "user" else "user"
    if type(value) in (str, int):
        with open(folder / "csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([[role, other], [value, "x"]])
        yield folder / "csv"
    if type(value) in (str, int, float, bool, type(None)):
        (folder / "json").write_text(json.dumps({role: value, other: "x"}))
        yield folder / "json"
    if (array := as_arrow(value)) is None:
        return
    table = pa.table({role: array, other: ["x"]})
    yield writers.write("parquet", table, folder / "parquet")
    if array.type == pa.uint64():
        return
    branches = {
        uuid.UUID: {"type": "string", "logicalType": "uuid"},
        decimal.Decimal: {"type": "bytes", "logicalType": "decimal", "precision": 30, "scale": 3},
        datetime.date: {"type": "int", "logicalType": "date"},
        np.float32: "float",
    }
    union = ["null", "boolean", "long", "double", "string", "bytes"]
    union = ["null", branches[type(value)]] if type(value) in branches else union
    fields = [{"name": role, "type": union}, {"name": other, "type": "string"}]
    with open(folder / "avro", "wb") as file:
        schema = {"type": "record", "name": "Row", "fields": fields}
        fastavro.writer(file, schema, [{role: value, other: "x"}])
    yield folder / "avro"
    if value is not None and not isinstance(value, uuid.UUID):
        yield writers.write("orc", table, folder / "orc")
        yield writers.write("delta", table, folder / "delta")
        # A folder's name has a limit, and the library writes floats out in full.
        if not isinstance(value, bytes) and not (isinstance(value, float) and len(f"{value}") > 20):
            writers.delta(table, folder / "partition", partition_by=[role])
            yield folder / "partition"


def outcome(read, *arguments):
    try:
        return read(*arguments)
    except InputError:
        return REFUSED


def in_file(path, role):
    return pairs(path, keep_missing=True)[0][role == "item"]


def in_table(table, column, role):
    format = InputFormat(**{f"{role}_column": column})
    batches = batches_of(table, [format.user_column, format.item_column])
    rows = rows_of(table_pairs(batches, format, counts := RowCounts()))
    is_neighbour = counts.skipped and rows and rows[0][role == "item"] in ("2", "b", "3")
    return rows[0][role == "item"] if rows and not is_neighbour else None


def in_query(column, role):
    ids = getattr(QueryIds("trimmed"), f"{role}s")(column)
    return ids.cast(pa.large_string())[0].as_py()


def disagreements(value, role, folder):
    found = {path.name: outcome(in_file, path, role) for path in files_of(value, role, folder)}
    for name, table, column in tables_of(value, role):
        found[f"table: {name}"] = outcome(in_table, table, column, role)
    for name, column in columns_of(value):
        found[f"query: {name}"] = outcome(in_query, column, role)
    if short := plain_id(value):
        found["short cut"] = short.decode()
    return {place: id for place, id in found.items() if id != the_id(value)}


@pytest.mark.parametrize("value", EXAMPLES, ids=ascii)
def test_each_kind_of_value(tmp_path, value):
    assert disagreements(value, "item", tmp_path) == {}


@pytest.mark.slow
@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
@given(VALUES | st.sampled_from(EXAMPLES), st.sampled_from(["user", "item"]))
@example(uuid.UUID(int=1), "user")
def test_any_value(tmp_path_factory, value, role):
    assert disagreements(value, role, tmp_path_factory.mktemp("value")) == {}


def test_the_search_catches_a_reader_that_guesses(tmp_path, monkeypatch):
    monkeypatch.setattr("dpset_beam._inputs.frames.as_column", lambda values, _: pa.array(values))
    table = pd.DataFrame({"user": "x", "item": [np.float32(123456789), 2.0]}, dtype=object)
    assert outcome(in_table, table, "item", "item") != the_id(np.float32(123456789))


@pytest.mark.parametrize("value", [v for v in EXAMPLES if isinstance(the_id(v), str)], ids=ascii)
def test_a_roster_a_query_and_an_erasure_find_what_a_table_gave(tmp_path, value):
    table = {"user": [value, "unlisted"], "item": [value, "a"]}
    store = encode_table(table, SURE, tmp_path / "store", users=[value])
    assert store.users().to_pylist() == [the_id(value)]
    assert value in store
    assert store.contains(value, value) is store.contains(the_id(value), the_id(value)) is True
    assert store.features([value])["features"].to_pylist() == [[1]]
    assert remove_users(tmp_path / "store", [value]) == (1, 0)
