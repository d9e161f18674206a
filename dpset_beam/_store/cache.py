"""Keeps loaded partitions: in memory within a limit, and past it in mapped temporary files."""

import collections
import mmap
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa

from dpset_beam._records.compact import CompactPartition
from dpset_beam._warnings import report

_HAS_DEV_FD = os.path.isdir("/dev/fd")


class PartitionCache:
    """The loaded partitions of one generation, named by their contents. Threads may share it."""

    def __init__(self, limit: int, *, uses_disk: bool) -> None:
        self.limit, self.uses_disk = limit, uses_disk
        self.held: dict[str, CompactPartition] = {}  # A hit reads this, and takes no lock.
        self._in_memory: dict[str, int] = {}
        self._has_warned = False
        self.reset_locks()

    def reset_locks(self) -> None:
        self._loading: dict[str, threading.Lock] = collections.defaultdict(threading.Lock)
        self._lock = threading.Lock()

    @property
    def nbytes(self) -> int:
        return sum(self._in_memory.values())

    def hand_over(self, successor: "PartitionCache", names: Iterable[str]) -> None:
        """Gives a new cache those of the partitions that it needs, and keeps them here too."""
        wanted, successor._has_warned = set(names), self._has_warned
        with self._lock:
            for name in filter(wanted.__contains__, self._in_memory):
                successor.held[name] = self.held[name]
                successor._in_memory[name] = self._in_memory[name]

    def fill(self, name: str, load: Callable[[], CompactPartition]) -> CompactPartition:
        with self._lock:
            loading = self._loading[name]
        # Threads that want one partition wait for a single load; the others go on.
        with loading:
            if packed := self.held.get(name):
                return packed
            packed = load()
            overflows = self.uses_disk and self.nbytes + packed.nbytes > self.limit
            size = 0 if overflows and self._spill(packed) else packed.nbytes
            with self._lock:
                self.held[name], self._in_memory[name] = packed, size
                while self.nbytes > self.limit:
                    oldest = next(name for name, size in self._in_memory.items() if size)
                    del self.held[oldest], self._in_memory[oldest]
            return packed

    def _spill(self, packed: CompactPartition) -> bool:
        """Moves a partition to the disk, and says whether that worked."""
        spilled = sum(each.nbytes for each in list(self.held.values())) - self.nbytes
        try:
            packed.use(on_disk(packed.buffer, spilled))
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                report(
                    "the store is larger than cache_bytes=, and the temporary folder cannot take "
                    f"the rest ({error}), so queries will be slow; set TMPDIR to a larger disk"
                )
            return False
        return True


def on_disk(data: Any, taken: int) -> Any:
    """Returns a mapped copy of some bytes. With those `taken`, it takes at most half the room."""
    if shutil.disk_usage(tempfile.gettempdir()).free < taken + 2 * len(data):
        raise OSError("too little of the temporary folder's disk is free")
    # The file has no name, so it goes with the copy or with the process.
    with tempfile.TemporaryFile() as file:
        file.write(data)
        file.flush()
        if not _HAS_DEV_FD:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        # Python's own mmap keeps a descriptor open for each copy.
        with pa.memory_map(f"/dev/fd/{file.fileno()}") as source:
            return source.read_buffer()
