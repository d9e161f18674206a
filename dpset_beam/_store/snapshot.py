"""A store as one manifest describes it, ready for queries: what lies under `Store`."""

import copy
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError, StoreError
from dpset_beam._ids import hashing
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.routing import PER_USER, routing_of
from dpset_beam._records.compact import CompactPartition
from dpset_beam._records.joins import join, masked
from dpset_beam._records.record_format import Records
from dpset_beam._records.solutions import check_key
from dpset_beam._store import partition
from dpset_beam._store.cache import PartitionCache, on_disk
from dpset_beam._store.directory import intact_manifest
from dpset_beam._store.manifest import Manifest
from dpset_beam.set_encoding_pb2 import SetEncoding

DEFAULT_CACHE_BYTES = 2**30
# Copies of partitions' files, by their store's folder and their index.
Copies = dict[tuple[str, int], partition.PartitionFile]


class Snapshot:
    """One generation of a store, open for queries. Threads may share one.

    Its methods expect ids that its `ids` has already cleaned.
    """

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
        self._files = partition.files_of(directory, manifest)
        common = f"of {len(self._files)} under {hashing.key_id(key)}"
        self._names = [f"{file.expected.sha256} as {file.index} {common}" for file in self._files]
        self._key_fits = False

    def followed_by(self, manifest: Manifest, key: bytes | None, *, loaded: bool = True) -> Self:
        """Opens another generation. If `loaded`, it starts with the partitions that both have."""
        cache = PartitionCache(self._cache.limit, uses_disk=self._cache.uses_disk)
        successor = type(self)(self.directory, manifest, key, cache)
        self._cache.hand_over(cache, successor._names if loaded else ())
        return successor

    def secured(self, copies: Copies) -> Self:
        """Returns this generation with its own copy of each file, which no commit can take away.

        `copies` outlasts a failure, so that the next try reads only the files that have changed.
        """
        taken = sum(len(file.data) for file in copies.values())
        for file in self._files:
            held = copies.get((self.directory, file.index))
            if held is None or held.expected.sha256 != file.expected.sha256:
                data = self._fetch(file, partition.PartitionFile.read)
                data = on_disk(data, taken) if taken + len(data) > self._cache.limit else data
                copies[self.directory, file.index] = dataclasses.replace(file, data=data)
                taken += len(data)
        twin = copy.copy(self)
        twin._files = [
            dataclasses.replace(file, data=copies[self.directory, file.index].data)
            for file in self._files
        ]
        return twin

    def reset_locks(self) -> None:
        self._cache.reset_locks()

    def check_key(self) -> None:
        check_key((settings.key_id for settings in self.manifest.settings), self.key)
        self._key_fits = True

    def partitions(self) -> Iterator[Records]:
        """Every record, checked, with one partition in memory at a time."""
        return map(self._load, self._files)

    def record(self, user: bytes) -> SetEncoding | None:
        return self._partition(hashing.partition_index(user, len(self._files))).record(user)

    def contains(self, user: bytes, item: bytes) -> bool | None:
        """Answers one query, in a few microseconds."""
        if not self._key_fits:
            self.check_key()
        record, item = self.routing.one_query(user, item)
        index = hashing.partition_index(record, len(self._files))
        loaded = self._cache.held.get(self._names[index]) or self._fill(index)
        return loaded.contains(record, item)

    def members(self, users: pa.Array, items: pa.Array) -> pa.BooleanArray:
        """Answers whether users[i] has items[i], with a null where there is no answer."""
        if not self._key_fits:
            self.check_key()
        found = join(self._partition, len(self._files), self.routing, users, hashing.digests(items))
        return masked(*found, users, items)

    def join(self, ids: pa.Array, digests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Answers whether the record with each id has each digest, and whether it exists."""
        return join(self._partition, len(self._files), PER_USER, ids, digests)

    def _partition(self, index: int) -> CompactPartition:
        return self._cache.held.get(self._names[index]) or self._fill(index)

    def _fill(self, index: int) -> CompactPartition:
        file = self._files[index]
        return self._cache.fill(
            self._names[index], lambda: CompactPartition(self._load(file), self.key)
        )

    def _load(self, file: partition.PartitionFile) -> Records:
        return self._fetch(file, partition.PartitionFile.load)

    def _fetch(self, file: partition.PartitionFile, read: Callable[..., Any]) -> Any:
        """Reads a partition. Each commit renames every file, so a lost one is sought by hash."""
        while True:
            try:
                return read(file)
            except (StoreError, PermissionError):  # S3 may say the latter of a missing file.
                manifest = intact_manifest(self.directory)
                names = {each.sha256: each.file for each in manifest.partitions} if manifest else {}
                name = names.get(file.expected.sha256)
                if not name or (path := _filesystem.join(self.directory, name)) == file.path:
                    raise
                file = dataclasses.replace(file, path=path)


def checked_cache_bytes(cache_bytes: int) -> int:
    if not isinstance(cache_bytes, int) or cache_bytes < 0:
        raise DpsetError(f"cache_bytes must be a whole number, 0 or more, not {cache_bytes!r}")
    return cache_bytes
