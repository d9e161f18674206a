"""Turns the columns of any file format into ids, alike for all."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._errors import InputError
from dpset_beam._ids import conversion, labels, trimming
from dpset_beam._ids.conversion import Column, item_ids, user_ids, utf8_or_none
from dpset_beam._inputs.rejects import Reject
from dpset_beam._periods.times import TimeFormat

Columns = dict[str, Column]
_ROWS = b"dpset.rows"


def clean(columns: Columns, times: TimeFormat | None = None) -> pa.RecordBatch:
    """One row for each pair, not yet trimmed. An empty list gives one row, with a missing item."""
    last = "label" if "label" in columns else "item"
    items, owners = spread(columns[last]) if last in columns else (None, None)
    ids = {}
    if "user" in columns:
        users = user_ids(columns["user"])
        ids["user"] = users if owners is None else users.take(owners)
    if times and "time" in columns:
        instants = times.instants(columns["time"])
        ids["time"] = instants if owners is None else instants.take(owners)
    if items is not None:
        items = labels.as_text(items) if last == "label" else items
        ids[last] = raw = item_ids(items)
        if (text := utf8_or_none(raw)) is not None:
            ids[last] = raw if holds_bytes(items) and not trimming.spell_text(raw).all() else text
        elif isinstance(items, pa.Array) and conversion.is_text(items.type):
            raise InputError("an item id is not valid UTF-8")
    return pa.record_batch(
        ids, metadata=None if owners is None else {_ROWS: str(len(columns[last]))}
    )


def with_ids(rows: pa.RecordBatch) -> pa.RecordBatch:
    """Returns the rows that lack no id. One that lacks only its time is counted later."""
    for role in rows.schema.names:
        if role != "time" and rows[role].null_count:
            rows = rows.filter(rows[role].is_valid())
    return rows


def source_rows(pairs: pa.RecordBatch) -> int:
    """How many rows `clean` made these pairs of."""
    return int((pairs.schema.metadata or {}).get(_ROWS, len(pairs)))


def salvage(
    columns: Columns,
    reject: Callable[[int, str], Reject],
    first: int = 0,
    times: TimeFormat | None = None,
) -> Iterator[pa.RecordBatch | Reject]:
    """Like `clean`, but finds the rows at fault by halving, and yields `reject(row, reason)`."""
    try:
        outcome = clean(columns, times)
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
            yield from salvage(half, reject, first + start, times)


def is_list(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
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
    entries, lengths = flattened(items)
    owners = np.repeat(np.arange(len(items)), np.maximum(lengths, 1))
    if lengths.all():
        return entries, owners
    present = lengths[owners] > 0
    return conversion.decoded(entries).take(pa.array(present.cumsum() - 1, mask=~present)), owners


def flattened(lists: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The entries, and how many each list has. Arrow cannot flatten some types to nothing."""
    lengths = pc.list_value_length(lists := conversion.decoded(lists)).fill_null(0).to_numpy()
    return lists.flatten() if lengths.any() else lists.values[:0], lengths


def count_entries(items: Column) -> int:
    is_nested = isinstance(items, pa.Array) and is_list(items.type)
    return len((flattened if is_nested else spread)(items)[0])


def holds_bytes(items: Column) -> bool:
    """Whether some of the single items are given as bytes."""
    if isinstance(items, list):
        return any(issubclass(kind, bytes | bytearray | memoryview) for kind in {*map(type, items)})
    kind = conversion.decoded(items[:0]).type
    return kind == pa.large_binary() or pa.types.is_fixed_size_binary(kind)


def texts_trimmed(items: list[Any]) -> list[Any]:
    """Trims the texts among bytes now, since an array of ids no longer tells the two apart."""
    return trimming.trim(items) if holds_bytes(spread(items)[0]) else items
