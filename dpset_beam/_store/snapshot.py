"""A store as one manifest describes it, ready for queries: what lies under `Store`."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from dpset_beam._errors import DpsetError
from dpset_beam._ids import hashing, pools
from dpset_beam._records.decoder import Decoder, check_key, join, members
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
        self._files = partition.files_of(directory, manifest)
        self._cache = PartitionCache(self._load, checked_cache_bytes(cache_bytes))
        self._key_fits = False

    def check_key(self) -> None:
        key_ids = np.array([settings.key_id for settings in self.manifest.settings], np.int64)
        check_key(key_ids, self.key)
        self._key_fits = True

    def partitions(self) -> Iterator[Records]:
        """Every record, checked, with one partition in memory at a time."""
        return (file.load() for file in self._files)

    def record(self, user: bytes) -> bytes | None:
        return self._decoder_for(user).record(user)

    def contains(self, user: bytes, item: bytes) -> bool | None:
        """`members` for one query, in a few microseconds."""
        if not self._key_fits:
            self.check_key()
        if count := self.manifest.pools:
            user, item = pools.id_of(user, count), pools.pair_item(user, item)
        return self._decoder_for(user).contains(user, item)

    def members(self, users: pa.Array, items: pa.Array) -> pa.BooleanArray:
        return members(self._cache.get, len(self._files), self.manifest.pools, users, items)

    def join(self, users: pa.Array, digests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether the record with each id has each digest, and whether there is such a record."""
        return join(self._cache.get, len(self._files), users, digests)

    def _decoder_for(self, user: bytes) -> Decoder:
        return self._cache.get(hashing.partition_index(user, len(self._files)))

    def _load(self, index: int) -> Decoder:
        return Decoder(self._files[index].load(), self.key, needs_key=False)


def checked_cache_bytes(cache_bytes: int) -> int:
    if not isinstance(cache_bytes, int) or cache_bytes < 0:
        raise DpsetError(f"cache_bytes must be a whole number, 0 or more, not {cache_bytes!r}")
    return cache_bytes
