"""What one generation of a store and one of a timeline's windows have in common."""

import abc
import math
from typing import Self

import numpy as np
import pyarrow as pa

from dpset_beam._estimates.question import TRUNCATED
from dpset_beam._ids import hashing
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.routing import routing_of
from dpset_beam._records.joins import masked
from dpset_beam._records.solutions import check_key
from dpset_beam._store.cache import PartitionCache
from dpset_beam._store.manifest import Manifest
from dpset_beam._store.partition import PartitionFile
from dpset_beam._warnings import warn

# Copies of partitions' files, by their store's folder and their index.
Copies = dict[tuple[str, int], PartitionFile]


class Generation(abc.ABC):
    """The records that one manifest describes, open for queries. Threads may share one.

    Its methods expect ids that its `ids` has already cleaned.
    """

    # The file that changes when there is a newer generation.
    watched: str
    # What the cache calls each partition.
    names: list[str]
    # How often to read the manifests even though that file has not changed.
    recheck_seconds = math.inf

    def __init__(
        self,
        directory: str,
        manifest: Manifest,
        key: bytes | None = None,
        cache: PartitionCache | None = None,
    ) -> None:
        self.directory, self.manifest, self.key = directory, manifest, key
        self.ids = QueryIds(manifest.ids)
        self.routing = routing_of(manifest.pools)
        self._cache = cache or PartitionCache(0, uses_disk=False)
        self._key_fits = self._has_warned = False

    @abc.abstractmethod
    def newest_manifest(self) -> Manifest:
        """Reads the manifest of the newest generation."""

    @abc.abstractmethod
    def secured(self, copies: Copies) -> Self:
        """Returns this generation with its own copy of each file, which no commit can take away.

        `copies` outlasts a failure, so that the next try reads only the files that have changed.
        """

    @abc.abstractmethod
    def contains(self, user: bytes, item: bytes) -> bool | None:
        """Answers one query, in a few microseconds per store."""

    @abc.abstractmethod
    def answers(
        self, users: pa.Array, digests: np.ndarray, debias: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Answers whether each user has the digest of an item, and whether a record answered."""

    def members(self, users: pa.Array, items: pa.Array, debias: bool = False) -> pa.Array:
        """Answers whether users[i] has items[i], with a null where there is no answer."""
        if not self._key_fits:
            self.check_key()
        if debias and self.manifest.truncates and not self._has_warned:
            self._has_warned = True
            warn(TRUNCATED)
        return masked(*self.answers(users, hashing.digests(items), debias), users, items)

    def followed_by(self, manifest: Manifest, key: bytes | None, *, loaded: bool = True) -> Self:
        """Opens another generation. If `loaded`, it starts with the partitions that both have."""
        cache = PartitionCache(self._cache.limit, uses_disk=self._cache.uses_disk)
        successor = type(self)(self.directory, manifest, key, cache)
        self._cache.hand_over(cache, successor.names if loaded else ())
        return successor

    def reset_locks(self) -> None:
        self._cache.reset_locks()

    def check_key(self) -> None:
        check_key((settings.key_id for settings in self.manifest.settings), self.key)
        self._key_fits = True
