"""Rows that hold a list of items in place of one. An empty list is a missing item, as in files."""

from typing import Any

import pyarrow as pa

from dpset_beam._ids.cells import listed
from dpset_beam._ids.conversion import item_ids, user_ids
from dpset_beam._inputs.cleaning import clean, is_list


def items_of(value: Any) -> list[Any]:
    return [value] if (items := listed(value)) is None else items or [None]


def pairs_of(users: pa.Array, items: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The ids of a table's two columns, with a pair for each entry of a list."""
    if is_list(items.type):
        users, items = clean({"user": users, "item": items}).columns
    return user_ids(users), item_ids(items)
