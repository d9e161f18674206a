"""Sends each query to its user's record, or to their pool's, among several partitions."""

import itertools
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._ids import hashing, pools
from dpset_beam._kernels import lookup
from dpset_beam._records import record_format
from dpset_beam._records.packed import Packed

_directions = itertools.cycle((1, -1))


def join(
    packed_of: Callable[[int], Packed], partitions: int, users: pa.Array, digests: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Answers each user's query from that user's partition. Also says who had a record."""
    answers, known = np.zeros((2, len(users)), bool)
    checksums = hashing.user_checksums(users)
    groups = list(_spans.members(hashing.partitions(checksums, partitions)))
    # Going back and forth lets two threads load different partitions, and suits a small cache.
    for partition, asked in groups[:: next(_directions)]:
        packed = packed_of(partition)
        owners = packed.find(users, checksums, asked)
        found = owners != lookup.NOT_FOUND
        asked = asked[found]
        answers[asked], known[asked] = packed.answer(owners[found], digests, asked), True
    return answers, known


def members(
    packed_of: Callable[[int], Packed],
    partitions: int,
    pool_count: int,
    users: pa.Array,
    items: pa.Array,
) -> pa.BooleanArray:
    """`join` for cleaned ids, through their pools if there are any."""
    digests = hashing.digests(items)
    if not pool_count:
        return masked(*join(packed_of, partitions, users, digests), users, items)
    digests, answers = pools.pair_digests(users, digests), np.empty(len(users), bool)
    indexes = hashing.partition_indexes(users, pool_count)
    # Each pool is looked up once, and its queries are answered together.
    order, present, sizes = _spans.grouped(indexes)
    ids, bounds = pools.ids(present), _spans.bounds_of(sizes)
    checksums = hashing.user_checksums(ids)
    for partition, some in _spans.members(hashing.partitions(checksums, partitions)):
        packed, asked = packed_of(partition), order[_spans.positions(bounds[some], sizes[some])]
        if np.any((owners := packed.find(ids, checksums, some)) == lookup.NOT_FOUND):
            raise record_format.lacks_a_pool()
        answers[asked] = packed.answer(np.repeat(owners, sizes[some]), digests, asked)
    return masked(answers, np.ones(len(users), bool), users, items)


def masked(
    answers: np.ndarray, known: np.ndarray, users: pa.Array, items: pa.Array
) -> pa.BooleanArray:
    """The answers, with a null for a missing id and for a user who has no record."""
    for ids in (users, items):
        if ids.null_count:
            known &= ids.is_valid().to_numpy(zero_copy_only=False)
    return pa.array(answers, mask=~known)
