"""A store as one manifest describes it, ready for queries: what lies under `Store`."""

import zlib
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from dpset_beam._errors import DpsetError
from dpset_beam._ids import hashing
from dpset_beam._records.decoder import Decoder, check_key, join, masked
from dpset_beam._records.record_format import Records
from dpset_beam._store import partition
from dpset_beam._store.cache import PartitionCache
from dpset_beam._store.manifest import Manifest

DEFAULT_CACHE_BYTES = 2**30


class Snapshot:
    """It takes ids that are already cleaned. Threads may share one."""

    def __init__(
        self,
        directory: str,
        manifest: Manifest,
        key: bytes | None = None,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
    ) -> None:
        self.manifest, self.key = manifest, key
        self._sources = partition.files_of(directory, manifest)
        self._cache = PartitionCache(self._load, checked_cache_bytes(cache_bytes))
        self._key_fits = False

    def check_key(self) -> None:
        key_ids = np.array([settings.key_id for settings in self.manifest.settings], np.int64)
        check_key(key_ids, self.key)
        self._key_fits = True

    def partitions(self) -> Iterator[Records]:
        """Every record, checked, with one partition in memory at a time."""
        return (source.load() for source in self._sources)

    def record(self, user: str) -> bytes | None:
        name = user.encode()
        return self._home(name).record(name)

    def contains(self, user: str, item: bytes) -> bool | None:
        """`members` for one query, in a few microseconds."""
        if not self._key_fits:
            self.check_key()
        name = user.encode()
        return self._home(name).contains(name, item)

    def members(self, users: pa.Array, items: pa.Array) -> pa.BooleanArray:
        return masked(*self.join(users, hashing.digests(items)), users, items)

    def join(self, users: pa.Array, digests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each query's answer, and whether its user has a record."""
        return join(self._cache.get, len(self._sources), users, digests)

    def _home(self, user: bytes) -> Decoder:
        """`hashing.partitions` for one user."""
        return self._cache.get(zlib.crc32(user) * len(self._sources) >> 32)

    def _load(self, index: int) -> Decoder:
        return Decoder(self._sources[index].load(), self.key, needs_key=False)


def checked_cache_bytes(cache_bytes: int) -> int:
    if not isinstance(cache_bytes, int) or cache_bytes < 0:
        raise DpsetError(f"cache_bytes must be a whole number, 0 or more, not {cache_bytes!r}")
    return cache_bytes
