"""Many users' sets of distinct digests, held as columns."""

import dataclasses
import secrets
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _spans
from dpset_beam._ids import hashing, ordering
from dpset_beam._ids.conversion import buffers
from dpset_beam._kernels import groups, known_answers, radix
from dpset_beam._kernels.gather import gather


@dataclasses.dataclass(frozen=True, repr=False)
class Sets:
    """users[u] has the digests[bounds[u]:bounds[u + 1]]. No user repeats, nor a user's digest."""

    users: pa.LargeStringArray
    bounds: np.ndarray
    digests: np.ndarray

    def __post_init__(self) -> None:
        # Every process with a part in a release makes sets, even one that only hashes items.
        known_answers.check()

    @classmethod
    def of_one_user(cls, user: pa.LargeStringArray, items: pa.LargeBinaryArray) -> Self:
        return cls(user, *merge_equal(np.array([0, len(items)]), hashing.digests(items)))

    @classmethod
    def group(
        cls, users: pa.LargeStringArray, sizes: np.ndarray | None, digests: np.ndarray
    ) -> Self:
        """Gathers runs of digests, each one long unless `sizes` is given, by their user.

        Users come out ordered by checksum, then by id. So every partition is one slice, and the
        order says nothing of the rows.
        """
        order, is_first = _by_user(users)
        firsts = np.flatnonzero(is_first)
        users = ordering.take(users, order.take(firsts))
        starts, runs = order, np.arange(len(order) + 1)
        if sizes is not None:
            starts, runs = _spans.bounds_of(sizes).take(order), _spans.bounds_of(sizes.take(order))
        bounds = runs.take(np.append(firsts, len(order)))
        return cls(users, *merge_equal(bounds, _gathered(digests, starts, runs)))

    def __len__(self) -> int:
        return len(self.users)

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.bounds)

    def __getitem__(self, run: slice) -> Self:
        bounds = self.bounds[run.start : run.stop + 1]
        return type(self)(self.users[run], bounds - bounds[0], self.digests[bounds[0] : bounds[-1]])

    def take(self, chosen: np.ndarray) -> Self:
        bounds = _spans.bounds_of(self.sizes[chosen])
        digests = _gathered(self.digests, self.bounds[chosen], bounds)
        return type(self)(self.users.take(chosen), bounds, digests)

    def with_sorted_digests(self) -> Self:
        order = np.lexsort((self.digests[:, 1], self.digests[:, 0], _spans.owners_of(self.sizes)))
        return dataclasses.replace(self, digests=self.digests.take(order, axis=0))


def _gathered(digests: np.ndarray, starts: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The digests in which [bounds[i]:bounds[i + 1]] is a copy of those from starts[i]."""
    data, size = digests.reshape(-1).view(np.uint8), hashing.DIGEST_BYTES
    return gather(data, size * starts, size * bounds).view(np.uint64).reshape(-1, 2)


def _by_user(users: pa.LargeStringArray) -> tuple[np.ndarray, np.ndarray]:
    """An order that brings equal users together, and where in it each user begins.

    Sorting plain integers is several times faster than sorting or hashing strings.
    """
    keys = radix.sorted_keys(hashing.user_checksums(users))
    is_first = groups.changes(*buffers(users), keys)
    checksums = keys.view(np.uint64) >> np.uint64(32)

    # Users who share a checksum may be interleaved. Only their stretches are sorted by id.
    shared = np.unique(checksums[1:][is_first[1:] & (checksums[1:] == checksums[:-1])])
    if len(shared):
        starts, ends = (np.searchsorted(checksums, shared, side) for side in ("left", "right"))
        mixed = _spans.positions(starts, ends - starts)
        table = pa.table(
            {"checksum": checksums[mixed], "id": users.take(keys[mixed] & radix.POSITION)}
        )
        by_id = pc.sort_indices(table, [("checksum", "ascending"), ("id", "ascending")])
        keys[mixed] = keys[mixed][by_id.to_numpy()]
        is_first[mixed] = groups.changes(*buffers(users), keys[mixed])
    return keys & radix.POSITION, is_first


def chosen_of(bounds: np.ndarray, is_chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions that are chosen, and how many of them each span has."""
    (chosen,) = is_chosen.nonzero()
    ends = chosen.searchsorted(bounds)
    return chosen, ends[1:] - ends[:-1]


def joined(*parts: pa.Array | pa.Scalar) -> pa.LargeBinaryArray:
    """For each user, that user's bytes of every part, one after another."""
    return pc.binary_join_element_wise(*parts, pa.scalar(b"", pa.large_binary()))


def merge_equal(bounds: np.ndarray, digests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leaves one of each row in each span. It reuses the memory of both arguments."""
    groups.merge_equal(digests, bounds, np.uint64(secrets.randbits(64) | 1))
    return bounds, digests[: bounds[-1]]
