"""A public list of items, ready to be asked of every record."""

from collections.abc import Iterator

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
from dpset_beam._records.decoder import Decoder
from dpset_beam._records.record_format import Records
from dpset_beam._warnings import warn

_CELLS_A_RUN = 2**22


class Catalogue:
    """Items are cleaned as the records' own were, and one that repeats is asked only once."""

    def __init__(self, items: Ids, cleaning: Cleaning = "exact") -> None:
        items = checked_items(items)
        cleaned = QueryIds(cleaning).items(items)
        if cleaned.null_count:
            raise InputError(f"{cleaned.null_count:,} item(s) are blank; leave them out")
        coded = cleaned.dictionary_encode()
        self.names = names_of(items)
        self.distinct = len(coded.dictionary)
        self._digests = hashing.digests(coded.dictionary)
        self._places = coded.indices.to_numpy() if self.distinct < len(self) else None
        if self._places is not None:
            warn(
                f"the list of {len(self):,} items has only {self.distinct:,} distinct ones; "
                "repeats are worked out once. If these are raw rows, give a public catalogue "
                "instead: a list drawn from private rows reveals them"
            )

    def __len__(self) -> int:
        return len(self.names)

    def answers(
        self, records: Records, key: bytes | None, *, width: int = 0
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Some records at a time, with a row for each and a column for each distinct item.

        Runs are short enough that the caller can widen their rows to `width`.
        """
        if records.pools:
            raise InputError("pooled records do not say who their users are; list them with users=")
        decoder = Decoder(records, key)
        step = max(1, _CELLS_A_RUN // max(self.distinct, width))
        for first in range(0, len(records), step):
            run = slice(first, first + step)
            yield run, decoder.answer_all(self._digests, run)

    def as_listed(self, values: np.ndarray) -> np.ndarray:
        """From a column for each distinct item to one for each entry of the list."""
        return values if self._places is None else values.take(self._places, axis=-1)


def checked_items(items: Ids) -> Column:
    """The items as they were given, in a form that can be read again."""
    items = as_column(items, "item")
    if not len(require_present(item_ids(items), "catalogue item")):
        raise InputError("the catalogue is empty; list at least one item")
    return list(items) if isinstance(items, list) else items


def names_of(items: Ids) -> pa.Array:
    """The items as text, or as bytes if any is not UTF-8."""
    ids = item_ids(items)
    text = utf8_or_none(ids)
    return ids if text is None else text
