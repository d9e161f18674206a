"""Turns the columns of any file format into ids, alike for all."""

import uuid
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._errors import InputError
from dpset_beam._ids import trimming
from dpset_beam._ids.conversion import buffers, item_ids, user_ids, utf8_or_none
from dpset_beam._inputs.rejects import Reject

Column: TypeAlias = pa.Array | list[Any]
Columns = dict[str, Column]
_ROWS = b"dpset.rows"
# Arrow cannot pick rows out of the views that polars uses.
_TAKEABLE = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def clean(columns: Columns, raw_items: bool = False) -> pa.RecordBatch:
    """One row for each pair, not yet trimmed. An empty list gives one row, with a missing item."""
    items, owners = spread(columns["item"]) if "item" in columns else (None, None)
    ids = {}
    if "user" in columns:
        users = user_ids(_spelled(columns["user"]))
        ids["user"] = users if owners is None else users.take(owners)
    if items is not None:
        ids["item"] = raw = item_ids(_spelled(items))
        if not raw_items and (text := utf8_or_none(raw)) is not None:
            ids["item"] = text
        elif isinstance(items, pa.Array) and items.type in (pa.string(), pa.large_string()):
            raise InputError("an item id is not valid UTF-8")
    return pa.record_batch(
        ids, metadata=None if owners is None else {_ROWS: str(len(columns["item"]))}
    )


def source_rows(pairs: pa.RecordBatch) -> int:
    """How many rows `clean` made these pairs of."""
    return int((pairs.schema.metadata or {}).get(_ROWS, len(pairs)))


def without_spaces(ids: pa.Array) -> tuple[pa.Array, int]:
    """The trimmed ids, and how many of them had spaces around them."""
    if not trimming.may_need_trimming(ids):
        return ids, 0
    if ids.type == pa.large_string():
        short = pc.utf8_trim(ids, trimming.SPACES)
    else:
        # One by one, so that what becomes of an id does not depend on its neighbours.
        short = item_ids(list(map(_trim_if_text, ids.to_pylist())))
    before, after = (np.diff(buffers(column)[1]) for column in (ids, short))
    return short, int(np.count_nonzero(before != after))


def salvage(
    columns: Columns,
    reject: Callable[[int, str], Reject],
    raw_items: bool = False,
    first: int = 0,
) -> Iterator[pa.RecordBatch | Reject]:
    """Like `clean`, but finds the rows at fault by halving, and yields `reject(row, reason)`."""
    try:
        outcome = clean(columns, raw_items)
    except InputError as error:
        outcome = str(error)
    rows = min(map(len, columns.values()))
    if not isinstance(outcome, str):
        yield outcome
    elif rows <= 1:
        yield reject(first, outcome)
    else:
        for start, stop in (0, rows // 2), (rows // 2, rows):
            half = {role: column[start:stop] for role, column in columns.items()}
            yield from salvage(half, reject, raw_items, first + start)


def is_list(kind: pa.DataType) -> bool:
    lists = pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType
    return isinstance(kind, (*lists, pa.LargeListViewType)) and not pa.types.is_map(kind)


def spread(items: Column) -> tuple[Column, np.ndarray | None]:
    """The single items, and the row that each came from if there were lists."""
    if isinstance(items, list):
        if list not in set(map(type, items)):
            return items, None
        lists = [(entry or [None]) if isinstance(entry, list) else [entry] for entry in items]
        owners = np.repeat(np.arange(len(lists)), list(map(len, lists)))
        return [item for entry in lists for item in entry], owners
    if not is_list(items.type):
        return items, None
    lengths = pc.list_value_length(items).fill_null(0).to_numpy()
    owners = np.repeat(np.arange(len(items)), np.maximum(lengths, 1))
    if lengths.all():
        return items.flatten(), owners
    present = lengths[owners] > 0
    entries = items.flatten()
    entries = entries.cast(_TAKEABLE[entries.type]) if entries.type in _TAKEABLE else entries
    return entries.take(pa.array(np.cumsum(present) - 1, mask=~present)), owners


def count_entries(items: Column) -> int:
    if isinstance(items, list):
        return sum(len(entry) if isinstance(entry, list) else 1 for entry in items)
    return len(items.flatten() if is_list(items.type) else items)


def _spelled(values: Column) -> Column:
    if isinstance(values, pa.UuidArray):
        return [raw and str(uuid.UUID(bytes=raw)) for raw in values.storage.to_pylist()]
    return values


def _trim_if_text(value: bytes | None) -> bytes | None:
    try:
        return value and trimming.trim(value.decode()).encode()
    except UnicodeDecodeError:
        return value
