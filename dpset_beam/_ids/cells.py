"""Finds the ids in Python objects, which may be lists or have named fields."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam._ids.conversion import Column, as_column, decoded
from dpset_beam._ids.trimming import trim

_NO_LISTS = (str, bytes, int, bytearray, memoryview, Mapping)


def field(values: list[Any], wanted: str) -> list[Any]:
    """For each Python object, the id or the list of ids that a name leads to in it."""
    if not wanted and set(map(type, values)) <= {str, int, float, bytes, type(None)}:
        return values
    return [_follow(value, wanted) for value in values]


def listed(value: Any) -> list[Any] | None:
    """The entries of any kind of list. A record or a frame is none, and so is refused as an id."""
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind in "iuOSU":
        return value.tolist()
    if isinstance(value, list):
        return value
    if isinstance(value, _NO_LISTS) or not isinstance(value, Iterable):
        return None
    is_flat = not hasattr(value, "_asdict") and len(getattr(value, "shape", [0])) == 1
    return as_values(as_column(value, "item")) if is_flat else None


def as_values(column: Column) -> list[Any]:
    """A column as Python objects. Floats keep their width, which tells if they may be rounded."""
    if isinstance(column, list):
        return column
    column = decoded(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)
    is_float = pa.types.is_floating(column.type)
    return list(column.to_numpy(zero_copy_only=False)) if is_float else column.to_pylist()


def members(named: Collection[tuple[Any, Any]], wanted: str) -> tuple[list[tuple[str, Any]], str]:
    """Those that a name starts with, and the rest of it. A key with the dot in it comes first."""
    head = wanted
    while head:
        found = [member for member in named if member[0] == head] or [
            member for member in named if fold(str(member[0])) == fold(head)
        ]
        if found:
            return found, wanted[len(head) + 1 :]
        head = head.rpartition(".")[0]
    return [], ""


def fold(name: str) -> str:
    return trim(name).casefold()


def _follow(value: Any, wanted: str) -> Any:
    if (entries := listed(value)) is not None and wanted:
        lists = (v or [None] if isinstance(v, list) else [v] for v in field(entries, wanted))
        return [entry for some in lists for entry in some]
    if wanted and isinstance(value, Mapping):
        found, rest = members(value.items(), wanted)
        return _follow(found[0][1], rest) if found else None
    return None if wanted else value if entries is None else entries
