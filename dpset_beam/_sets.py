"""Many users' sets of distinct digests, held as columns."""

import dataclasses
import secrets
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _hashing, _spans
from dpset_beam._kernels import groups


@dataclasses.dataclass(frozen=True, repr=False)
class Sets:
    """users[u] has the digests[bounds[u]:bounds[u + 1]]. No user repeats, nor a user's digest."""

    users: pa.LargeStringArray
    bounds: np.ndarray
    digests: np.ndarray

    @classmethod
    def of_one_user(cls, user: pa.LargeStringArray, items: pa.LargeBinaryArray) -> Self:
        return cls(user, *merge_equal(np.array([0, len(items)]), _hashing.digests(items)))

    @classmethod
    def group(
        cls, users: pa.LargeStringArray, sizes: np.ndarray | None, digests: np.ndarray
    ) -> Self:
        """Gathers runs of digests, each one long unless `sizes` is given, by their user.

        Users come out in the order of their checksums, so every partition is one slice.
        """
        encoded = pc.dictionary_encode(users)
        order = np.argsort(_hashing.user_checksums(encoded.dictionary))
        ranks = np.empty(len(order), np.int32)
        ranks[order] = np.arange(len(order))
        owners = ranks[encoded.indices.to_numpy()]
        if sizes is not None:
            owners = np.repeat(owners, sizes)
        bounds = _spans.bounds_of(np.bincount(owners, minlength=len(order)))
        grouped = groups.group(digests, owners, bounds)
        return cls(encoded.dictionary.take(order), *merge_equal(bounds, grouped))

    def __len__(self) -> int:
        return len(self.users)

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.bounds)

    def __getitem__(self, run: slice) -> Self:
        bounds = self.bounds[run.start : run.stop + 1]
        return type(self)(self.users[run], bounds - bounds[0], self.digests[bounds[0] : bounds[-1]])

    def take(self, chosen: np.ndarray) -> Self:
        if np.array_equal(chosen, np.arange(len(self))):
            return self
        sizes = self.sizes[chosen]
        digests = self.digests.take(_spans.positions(self.bounds[chosen], sizes), axis=0)
        return type(self)(self.users.take(chosen), _spans.bounds_of(sizes), digests)

    def with_sorted_digests(self) -> Self:
        order = np.lexsort((self.digests[:, 1], self.digests[:, 0], _spans.owners_of(self.sizes)))
        return dataclasses.replace(self, digests=self.digests.take(order, axis=0))


def merge_equal(bounds: np.ndarray, digests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leaves one of each row in each span. It reuses the memory of both arguments."""
    groups.merge_equal(digests, bounds, np.uint64(secrets.randbits(64) | 1))
    return bounds, digests[: bounds[-1]]
