"""Equal labels are one group, and so are all missing ones, in memory and in files."""

import dataclasses
import datetime as dt
import uuid
from decimal import Decimal

import fastavro
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from dpset_beam._estimates.population import Population, checked_list
from dpset_beam._inputs import InputFormat, read_pairs
from tests.inputs.formats.writers import write

DAY, NOON = dt.date(2030, 1, 2), dt.datetime(2030, 1, 2, 12)


@dataclasses.dataclass(frozen=True, repr=False)
class Tier:
    level: int


# In each, the first two are equal, the third differs, and the last two are missing.
OBJECTS = [
    [True, True, False, None, pd.NA],
    [0.0, -0.0, 4.5, None, np.nan],
    [1, 1.0, "a", pd.NaT, " "],
    [2**70, 2**70, 2**70 + 1, None, np.nan],
    [Decimal("1.50"), Decimal("1.5"), Decimal(2), Decimal("NaN"), None],
    [DAY, DAY, NOON, np.datetime64("NaT"), None],
    [uuid.UUID(int=1), uuid.UUID(int=1), uuid.UUID(int=2), None, None],
    [Tier(1), Tier(1), Tier(2), None, np.nan],
    [(1, "a"), (1, "a"), (1, "b"), None, pd.NA],
    [[1], [1], [2], None, None],
    [b"\xff", b"\xff", b"a", None, None],
]
COLUMNS = [
    pa.array([True, True, False, None, None]),
    pa.array([0.0, -0.0, 4.5, None, np.nan]),
    pa.array([3, 3, 0.1, None, np.nan], pa.float32()),
    pa.array([DAY, DAY, dt.date(2031, 1, 1), None, None]),
    pa.array([NOON, NOON, dt.datetime(2030, 1, 2), None, None], pa.timestamp("us", "UTC")),
    pa.array([Decimal("1.5"), Decimal("1.5"), Decimal(2), None, None]),
    pa.array([b"\xff", b"\xff", b"a", None, None]),
    pa.array(["a", "a ", "b", "", None]),
]
IN_MEMORY = [
    *OBJECTS,
    *(pd.Series(labels, dtype=object) for labels in OBJECTS),
    *(pl.Series(labels, dtype=pl.Object) for labels in OBJECTS),
    *COLUMNS,
    *(column.dictionary_encode() for column in COLUMNS),
    *(pl.from_arrow(column) for column in COLUMNS),
    *(column.to_pandas() for column in COLUMNS),
    *(column.to_pandas(types_mapper=pd.ArrowDtype) for column in COLUMNS),
    pa.array([{"a": 1}, {"a": 1}, {"a": 2}, None, None]),
    pa.array(np.array([1, 1, 2, np.nan, np.nan], np.float16)),
    pl.Series([[1], [1], [2], None, None]),
    pl.Series(["a", "a", "b", None, None], dtype=pl.Enum(["b", "a"])),
    pd.Series(["2030-01", "2030-01", "2030-02", None, None], dtype="period[M]"),
    pd.Series(pd.cut([1, 2, 5, np.nan, 99], [0, 2, 9])),
    pd.Series([1, 1, 2, None, None], dtype="Int8"),
]


def check(labels):
    first, same, other, *missing = labels
    assert first == same != other
    assert None not in (first, other)
    assert missing == [None, None]


@pytest.mark.parametrize("by", IN_MEMORY, ids=range(len(IN_MEMORY)))
def test_labels_in_memory(by):
    listed = checked_list(range(5), by)
    check(listed["group"].to_pylist())
    assert Population(listed).groups == 3


def labels_in(path):
    rows = read_pairs(path, InputFormat(label_column="x"), keep_missing=True)
    return [label for batch in rows for label in batch["label"].to_pylist()]


@pytest.mark.parametrize("kind", ["parquet", "orc"])
@pytest.mark.parametrize("column", COLUMNS, ids=lambda column: str(column.type))
def test_labels_in_typed_files(tmp_path, kind, column):
    check(labels_in(write(kind, {"user": range(5), "x": column}, tmp_path / "users")))


def test_labels_in_json(tmp_path):
    values = ["true", "false", "4.5", "3", "3.0", '"3"', "null", "NaN", '["a", 1]']
    (path := tmp_path / "users.jsonl").write_text(
        "".join(f'{{"user": 1, "x": {value}}}\n' for value in values)
    )
    assert labels_in(path) == ["true", "false", "4.5", "3", "3", "3", None, None, "a", "1"]


def test_labels_in_avro(tmp_path):
    kinds = ["null", "boolean", "double", {"type": "int", "logicalType": "date"}]
    fields = [{"name": "user", "type": "long"}, {"name": "x", "type": kinds}]
    with open(path := tmp_path / "users.avro", "wb") as file:
        rows = [{"user": 1, "x": value} for value in (True, 4.5, DAY, None)]
        fastavro.writer(file, {"type": "record", "name": "r", "fields": fields}, rows)
    assert labels_in(path) == ["true", "4.5", "2030-01-02", None]
