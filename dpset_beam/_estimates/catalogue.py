"""A public list of items, ready to be asked of every record."""

import numpy as np
import pyarrow as pa

from dpset_beam._errors import InputError
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import (
    Column,
    Ids,
    as_column,
    item_ids,
    require_present,
    utf8_or_none,
)
from dpset_beam._ids.queries import Cleaning, QueryIds
from dpset_beam._warnings import warn


class Catalogue:
    """A list of items, cleaned as the records' own were. One that repeats is asked only once."""

    def __init__(self, items: Ids, cleaning: Cleaning = "exact") -> None:
        items = checked_items(items)
        cleaned = QueryIds(cleaning).items(items)
        if cleaned.null_count:
            raise InputError(f"{cleaned.null_count:,} item(s) are blank; leave them out")
        coded = cleaned.dictionary_encode()
        self.names = names_of(items)
        self.distinct = len(coded.dictionary)
        self.digests = hashing.digests(coded.dictionary)
        self._places = coded.indices.to_numpy() if self.distinct < len(self) else None
        if self._places is not None:
            warn(
                f"the list of {len(self):,} items has only {self.distinct:,} distinct ones; "
                "repeats are worked out once. If these are raw rows, give a public catalogue "
                "instead: a list drawn from private rows reveals them"
            )

    def __len__(self) -> int:
        return len(self.names)

    @property
    def distinct_names(self) -> pa.Array:
        if self._places is None:
            return self.names
        return self.names.take(np.unique(self._places, return_index=True)[1])

    def as_listed(self, values: np.ndarray) -> np.ndarray:
        """Widens a column for each distinct item to one for each entry of the list."""
        return values if self._places is None else values.take(self._places, axis=-1)


def checked_items(items: Ids) -> Column:
    """Checks a catalogue, and returns its items in a form that can be read again."""
    items = as_column(items, "item")
    if not len(require_present(item_ids(items), "catalogue item")):
        raise InputError("the catalogue is empty; list at least one item")
    return list(items) if isinstance(items, list) else items


def names_of(items: Ids) -> pa.Array:
    """The items as text, or as bytes if any is not UTF-8."""
    ids = item_ids(items)
    text = utf8_or_none(ids)
    return ids if text is None else text
