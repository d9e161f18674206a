"""A store as one manifest describes it, ready for queries: what lies under `Store`."""

import copy
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dpset_beam import _filesystem, _threads
from dpset_beam._errors import DpsetError, StoreError
from dpset_beam._ids import hashing
from dpset_beam._records.compact import CompactPartition
from dpset_beam._records.joins import RoutedQueries
from dpset_beam._records.record_format import Records
from dpset_beam._store import partition
from dpset_beam._store.cache import on_disk
from dpset_beam._store.directory import intact_manifest
from dpset_beam._store.generation import Copies, Generation
from dpset_beam._store.manifest import MANIFEST, Manifest
from dpset_beam.set_encoding_pb2 import SetEncoding

DEFAULT_CACHE_BYTES = 2**30


class Snapshot(Generation):
    """One generation of a store."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.watched = _filesystem.join(self.directory, MANIFEST)
        self._files = partition.files_of(self.directory, self.manifest)
        common = f"of {len(self._files)} under {hashing.key_id(self.key)}"
        self.names = [f"{file.expected.sha256} as {file.index} {common}" for file in self._files]

    def newest_manifest(self) -> Manifest:
        return Manifest.from_bytes(_filesystem.read(self.watched), self.watched)

    def secured(self, copies: Copies) -> Self:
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

    def partitions(self) -> Iterator[Records]:
        """Yields every record, checked. Only about one partition per thread is in memory."""
        return _threads.ordered_map(self._load, self._files)

    def record(self, user: bytes) -> SetEncoding | None:
        return self._partition(hashing.partition_index(user, len(self._files))).record(user)

    def contains(self, user: bytes, item: bytes) -> bool | None:
        if not self._key_fits:
            self.check_key()
        record, item = self.routing.one_query(user, item)
        index = hashing.partition_index(record, len(self._files))
        loaded = self._cache.held.get(self.names[index]) or self._fill(index)
        return loaded.contains(record, item)

    def answers(
        self, users: pa.Array, digests: np.ndarray, debias: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.join(RoutedQueries(self.routing, users, digests), debias)

    def join(self, queries: RoutedQueries, debias: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Gives the `answers` to queries that are already routed."""
        return queries.join(self._partition, len(self._files), debias)

    def users_in(self, part: int, parts: int) -> pa.Array:
        """Returns the users whom a store with so many partitions would have in one of them."""
        count = len(self._files)
        overlapping = range(part * count // parts, ((part + 1) * count - 1) // parts + 1)
        users = pa.concat_arrays([self._partition(index).users() for index in overlapping])
        return users.filter(hashing.partition_indexes(users, parts) == part)

    def _partition(self, index: int) -> CompactPartition:
        return self._cache.held.get(self.names[index]) or self._fill(index)

    def _fill(self, index: int) -> CompactPartition:
        file = self._files[index]
        return self._cache.fill(
            self.names[index], lambda: CompactPartition(self._load(file), self.key)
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
