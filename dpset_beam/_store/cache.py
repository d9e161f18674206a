"""Keeps the most recently used partitions in memory, within a limit."""

import collections
import threading
from collections.abc import Callable

from dpset_beam._records.decoder import Decoder


class PartitionCache:
    """Safe for many threads. A partition that alone exceeds the limit is used, but not kept."""

    def __init__(self, load: Callable[[int], Decoder], limit: int) -> None:
        self._load, self._limit = load, limit
        self._held: collections.OrderedDict[int, Decoder] = collections.OrderedDict()
        self._loading: dict[int, threading.Lock] = collections.defaultdict(threading.Lock)
        self._lock = threading.Lock()
        self.nbytes = 0

    def get(self, index: int) -> Decoder:
        try:  # A hit takes no lock: each step is atomic, and an eviction in between is a miss.
            self._held.move_to_end(index)
            return self._held[index]
        except KeyError:
            pass
        with self._lock:
            loading = self._loading[index]
        # Threads that want one partition wait for a single load; the others go on.
        with loading:
            if decoder := self._held.get(index):
                return decoder
            decoder = self._load(index)
            with self._lock:
                self._held[index] = decoder
                self.nbytes += decoder.nbytes
                while self.nbytes > self._limit:
                    self.nbytes -= self._held.popitem(last=False)[1].nbytes
            return decoder
