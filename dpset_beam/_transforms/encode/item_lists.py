"""Rows that hold a list of items in place of one. An empty list is a missing item, as in files."""

from typing import Any

import pyarrow as pa

from dpset_beam._ids.cells import listed
from dpset_beam._ids.conversion import item_ids, user_ids
from dpset_beam._inputs.cleaning import clean, is_list
from dpset_beam._periods.times import TimeFormat


def items_of(value: Any) -> list[Any]:
    return [value] if (items := listed(value)) is None else items or [None]


def pairs_of(rows: pa.RecordBatch, times: TimeFormat | None) -> pa.RecordBatch:
    """The ids and any times in a table's columns, with a pair for each entry of a list."""
    if is_list(rows["item"].type):
        rows = clean({role: rows[role] for role in rows.schema.names}, times=times)
    ids = {"user": user_ids(rows["user"]), "item": item_ids(rows["item"])}
    return pa.record_batch(ids | ({"time": times.instants(rows["time"])} if times else {}))
