"""Where rows become whole sets and meet the roster, for every entry point."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _spans, _threads
from dpset_beam._ids import hashing
from dpset_beam._ids.routing import Pools, pool_ids
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._release.due_periods import tagged

_PAIRS_A_RANGE = 2**18


def sets_of(
    users: pa.Array, items: pa.Array, pool_count: int | None = None, periods: pa.Array | None = None
) -> Sets:
    """The sets of the users or the pools in some cleaned rows, none of which lacks an id.

    With each row's place among the `DuePeriods`, there is a set for each period, too.
    """
    digests, places = hashing.digests(items), 0 if periods is None else periods.to_numpy()
    if not pool_count:
        return Sets.group(users if periods is None else tagged(places, users), None, digests)
    labels = hashing.partition_indexes(users, pool_count)
    labels += np.int64(pool_count) * places
    order, present, sizes = _spans.grouped(labels)
    ids = pool_ids(present % pool_count)
    ids = ids if periods is None else tagged(present // pool_count, ids)
    return Sets.group(ids, sizes, Pools(pool_count).digests(users, digests).take(order, 0))


def sets_in(rows: pa.RecordBatch, pool_count: int | None) -> Sets:
    """`sets_of` for the columns `user`, `item` and, if it is there, `period`."""
    periods = rows["period"] if "period" in rows.schema.names else None
    return sets_of(rows["user"], rows["item"], pool_count, periods)


def empty_sets(users: pa.Array) -> Sets:
    return Sets.group(users, np.zeros(len(users), np.int64), np.empty((0, 2), np.uint64))


def whole_sets(pairs: Iterable[pa.RecordBatch], pool_count: int | None = None) -> Sets:
    """The sets in all the batches of an input that fits in memory."""
    return _merged(list(_threads.ordered_map(lambda batch: sets_in(batch, pool_count), pairs)))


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
    """Unites each user's sets. Every part is in order of checksum, so threads can share ranges."""
    if len(parts) < 2:
        return parts[0] if parts else empty_sets(pa.array([], pa.large_string()))
    count = 1 + sum(len(part.digests) for part in parts) // _PAIRS_A_RANGE
    edges = [
        hashing.partition_indexes(part.users, count).searchsorted(range(count + 1))
        for part in parts
    ]

    def merge(index: int) -> Sets:
        own = [part[at[index] : at[index + 1]] for part, at in zip(parts, edges, strict=True)]
        return Sets.group(*_end_to_end(own))

    users, sizes, digests = _end_to_end(list(_threads.ordered_map(merge, range(count))))
    return Sets(users, _spans.bounds_of(sizes), digests)


def _end_to_end(parts: list[Sets]) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    return (
        pa.concat_arrays([part.users for part in parts]),
        np.concatenate([part.sizes for part in parts]),
        np.concatenate([part.digests for part in parts]),
    )
