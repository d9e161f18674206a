"""Keeps loaded partitions: in memory within a limit, and past it in mapped temporary files."""

import collections
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterable

import pyarrow as pa

from dpset_beam._records.compact import CompactPartition
from dpset_beam._warnings import report


class PartitionCache:
    """Safe for many threads. It knows a partition by its contents, so generations can share it."""

    def __init__(self, limit: int, *, uses_disk: bool) -> None:
        self.limit, self.uses_disk = limit, uses_disk
        self.held: dict[str, CompactPartition] = {}  # A hit reads this, and takes no lock.
        self._in_memory: dict[str, int] = {}
        self._wanted: set[str] = set()
        self._has_warned = False
        self.reset_locks()

    def reset_locks(self) -> None:
        self._loading: dict[str, threading.Lock] = collections.defaultdict(threading.Lock)
        self._lock = threading.Lock()

    @property
    def nbytes(self) -> int:
        return sum(self._in_memory.values())

    def keep_only(self, names: Iterable[str]) -> None:
        """Lets go of all other partitions, and of any that are still being loaded."""
        with self._lock:
            self._wanted = set(names)
            for entries in self.held, self._in_memory, self._loading:
                for name in entries.keys() - self._wanted:
                    del entries[name]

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
                if name in self._wanted:
                    self.held[name], self._in_memory[name] = packed, size
                while self.nbytes > self.limit:
                    oldest = next(name for name, size in self._in_memory.items() if size)
                    del self.held[oldest], self._in_memory[oldest]
            return packed

    def _spill(self, packed: CompactPartition) -> bool:
        """Moves a partition to the disk, of whose free space all together take at most half."""
        spilled = sum(each.nbytes for each in list(self.held.values())) - self.nbytes
        try:
            if shutil.disk_usage(tempfile.gettempdir()).free < spilled + 2 * packed.nbytes:
                raise OSError("too little of it is free")
            # The file has no name, so it goes with the partition or with the process.
            with tempfile.TemporaryFile() as file:
                file.write(packed.buffer)
                file.flush()
                # Python's own mmap would keep a descriptor open for each partition.
                with pa.memory_map(f"/dev/fd/{file.fileno()}") as source:
                    packed.use(source.read_buffer())
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                report(
                    "the store is larger than cache_bytes=, and the temporary folder cannot take "
                    f"the rest ({error}), so queries will be slow; set TMPDIR to a larger disk"
                )
            return False
        return True
