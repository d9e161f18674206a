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


class RoutedQueries:
    """Queries for users[i] and the digest items[i], ready for any store with this routing."""

    def __init__(self, routing: Routing, users: pa.Array, items: np.ndarray) -> None:
        self._routing, self._digests = routing, routing.digests(users, items)
        self._ids, self._queries_of = routing.by_record(users)
        self._checksums = hashing.user_checksums(self._ids)

    def join(
        self, partition_at: Callable[[int], CompactPartition], partitions: int, debias: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the answers, debiased if asked for, and whether a record gave each one."""
        answers = np.zeros(len(self._digests), float if debias else bool)
        known = np.zeros(len(answers), bool)
        groups = list(_spans.members(hashing.partitions(self._checksums, partitions)))
        # Going back and forth lets two threads load different partitions, and suits a small cache.
        for index, sought in groups[:: next(_directions)]:
            partition = partition_at(index)
            owners = partition.find(self._ids, self._checksums, sought)
            found = owners != lookup.NOT_FOUND
            asked, owners = self._queries_of(sought[found], owners[found])
            self._routing.check_missing(int(np.count_nonzero(~found)))
            some = partition.answer(owners, self._digests, asked)
            answers[asked] = partition.debiased(owners, some) if debias else some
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
