"""Sends each query to the record that answers it, among several partitions."""

import itertools
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._ids import hashing
from dpset_beam._ids.routing import Routing
from dpset_beam._kernels import lookup
from dpset_beam._records.compact import CompactPartition

_directions = itertools.cycle((1, -1))


def join(
    partition_at: Callable[[int], CompactPartition],
    partitions: int,
    routing: Routing,
    users: pa.Array,
    items: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Answers whether each user has the digest of an item, and whether a record answered."""
    answers, known = np.zeros((2, len(users)), bool)
    digests = routing.digests(users, items)
    ids, queries_of = routing.by_record(users)
    checksums = hashing.user_checksums(ids)
    groups = list(_spans.members(hashing.partitions(checksums, partitions)))
    # Going back and forth lets two threads load different partitions, and suits a small cache.
    for index, sought in groups[:: next(_directions)]:
        partition = partition_at(index)
        owners = partition.find(ids, checksums, sought)
        found = owners != lookup.NOT_FOUND
        asked, owners = queries_of(sought[found], owners[found])
        routing.check_missing(int(np.count_nonzero(~found)))
        answers[asked] = partition.answer(owners, digests, asked)
        known[asked] = True
    return answers, known


def masked(
    answers: np.ndarray, known: np.ndarray, users: pa.Array, items: pa.Array
) -> pa.BooleanArray:
    """Returns the answers, with a null for a missing id and for a user who has no record."""
    for ids in (users, items):
        if ids.null_count:
            known &= ids.is_valid().to_numpy(zero_copy_only=False)
    return pa.array(answers, mask=~known)
