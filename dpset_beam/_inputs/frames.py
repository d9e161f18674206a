"""Any table in memory as Arrow batches: pandas, polars, Arrow, DuckDB and their like."""

import re
import sys
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam._errors import InputError
from dpset_beam._ids import cells
from dpset_beam._ids.conversion import as_column
from dpset_beam._inputs import cleaning
from dpset_beam._inputs.batches import BATCH_ROWS
from dpset_beam._inputs.formats import tables
from dpset_beam._inputs.rejects import Reject
from dpset_beam._periods.times import TimeFormat

NAME = "the table"


def batches_of(
    table: Any, columns: Collection[str], times: TimeFormat | None = None
) -> Iterator[pa.RecordBatch]:
    """Only the named columns, the users' first, are sure to be kept."""
    wanted = [str(column).strip() for column in columns] + ([times.column] if times else [])
    if _is(table, "pandas", "DataFrame"):
        levels = [name for name in table.index.names if name is not None and name not in table]
        indices = [(name, table.index.get_level_values(name)) for name in levels]
        table = _converted([*table.items(), *indices], wanted, times)
    elif _is(table, "polars", "DataFrame") or isinstance(table, Mapping):
        series = table if isinstance(table, Mapping) else table.to_dict()
        table = _converted(series.items(), wanted, times)
    elif _is(table, "duckdb", "DuckDBPyRelation"):
        table = _projected(table, wanted)
    if not hasattr(table, "__arrow_c_stream__"):
        raise InputError(
            f"expected a table, such as a DataFrame, not a {type(table).__name__}; "
            "collect a lazy one first, and give files to `dpset encode` or ReadPairs"
        )
    try:
        stream = pa.RecordBatchReader.from_stream(table)
    except (pa.ArrowException, TypeError):
        raise InputError("expected a table with user and item columns, not one column") from None
    # An empty table has columns to check too.
    yield pa.record_batch([pa.nulls(0, field.type) for field in stream.schema], stream.schema)
    for batch in stream:
        yield from (batch.slice(first, BATCH_ROWS) for first in range(0, len(batch), BATCH_ROWS))


def ids(
    columns: cleaning.Columns, first: int = 1, times: TimeFormat | None = None
) -> pa.RecordBatch:
    """The ids in some rows, or an error for the first of them that is malformed."""
    for found in tables.ids(columns, {}, first, times):
        if isinstance(found, Reject):
            raise found.error(NAME, can_be_collected=False)
    return found


def _is(table: Any, library: str, kind: str) -> bool:
    return isinstance(table, getattr(sys.modules.get(library), kind, ()))


def _projected(relation: Any, wanted: list[str]) -> Any:
    """DuckDB would hand over its widest integers wrapped around, or in a form of its own."""
    typed, casts = [*zip(relation.columns, map(str, relation.types), strict=True)], []
    for name, kind in dict(m for c in wanted for m in cells.members(typed, c)[0]).items():
        name, kind = name.replace('"', '""'), re.sub(r"\b(UHUGEINT|BIGNUM)\b", "TEXT", kind)
        casts.append(f'"{name}"::{kind} AS "{name}"')
    return relation.project(", ".join(casts) or "NULL")


def _converted(
    series: Collection[tuple[Any, Any]], wanted: list[str], times: TimeFormat | None
) -> pa.Table:
    """Python objects become ids here, one by one, since Arrow would guess a type for them all."""
    arrays = {}
    for at, column in enumerate(wanted):
        role, (found, rest) = "item" if at else "user", cells.members(series, column)
        if len(found) > 1:
            raise InputError(f"{NAME} has {len(found)} columns named {column!r}; rename the others")
        for name, values in found:
            if times and column == times.column and not rest:
                arrays[column] = times.instants(_time_column(values))
                continue
            if not isinstance(values := as_column(values, role), list):
                arrays[str(name)] = values
                continue
            values = cells.field(values, rest)
            # A field that no row has is more likely a wrong name than a column of nulls.
            if not rest or any(value is not None for value in cleaning.spread(values)[0]):
                arrays[column] = _array(values, role)
    if len(set(map(len, arrays.values()))) > 1:
        raise InputError("the table's columns differ in length")
    return pa.table(arrays)


def _time_column(values: Any) -> Any:
    """Returns a column of times, in a type of NumPy's or pandas' or as ids are held."""
    if getattr(getattr(values, "dtype", None), "kind", "") == "M":
        return pa.array(getattr(values, "array", values))
    return as_column(values, "time")


def _array(values: list[Any], role: str) -> pa.Array:
    found = ids({role: cleaning.texts_trimmed(values)})[role]
    if len(found) == len(values):
        return found
    owners = np.asarray(cleaning.spread(values)[1])
    return pa.LargeListArray.from_arrays(owners.searchsorted(range(len(values) + 1)), found)
