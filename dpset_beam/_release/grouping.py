"""Where rows become whole sets and meet the roster, for every entry point."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _spans
from dpset_beam._ids import hashing
from dpset_beam._ids.routing import Pools, pool_ids
from dpset_beam._mechanisms.sets import Sets


def sets_of(users: pa.Array, items: pa.Array, pool_count: int | None = None) -> Sets:
    """The sets of the users or the pools in some cleaned rows, none of which lacks an id."""
    digests = hashing.digests(items)
    if not pool_count:
        return Sets.group(users, None, digests)
    order, present, sizes = _spans.grouped(hashing.partition_indexes(users, pool_count))
    pairs = Pools(pool_count).digests(users, digests)
    return Sets.group(pool_ids(present), sizes, pairs.take(order, 0))


def empty_sets(users: pa.Array) -> Sets:
    return Sets.group(users, np.zeros(len(users), np.int64), np.empty((0, 2), np.uint64))


def whole_sets(pairs: Iterable[pa.RecordBatch], pool_count: int | None = None) -> Sets:
    """The sets in all the batches of an input that fits in memory."""
    return _merged([sets_of(batch["user"], batch["item"], pool_count) for batch in pairs])


def on_roster(sets: Sets, roster: pa.Array | None) -> tuple[Sets, int]:
    """A set for each listed user, be it empty, and how many of the sets' users are not listed."""
    if roster is None:
        return sets, 0
    is_listed = pc.is_in(sets.users, roster)
    if is_listed.true_count == len(sets) == len(roster):
        return sets, 0
    listed = sets.take(pc.indices_nonzero(is_listed).to_numpy().astype(np.int64))
    return _merged([listed, empty_sets(roster)]), is_listed.false_count


def _merged(parts: list[Sets]) -> Sets:
    if len(parts) < 2:
        return parts[0] if parts else empty_sets(pa.array([], pa.large_string()))
    return Sets.group(
        pa.concat_arrays([part.users for part in parts]),
        np.concatenate([part.sizes for part in parts]),
        np.concatenate([part.digests for part in parts]),
    )
