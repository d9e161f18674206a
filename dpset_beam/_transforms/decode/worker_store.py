"""A store that travels in a job's graph, and is opened once in each worker process."""

from apache_beam.utils.shared import Shared

from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._store.cache import PartitionCache
from dpset_beam._store.live import REFRESH_SECONDS, LiveStore
from dpset_beam._store.manifest import Manifest
from dpset_beam._store.window_snapshot import open_generation


class WorkerStore:
    """A store or a window as it was when the job was built. If it `follows`, it moves on.

    A worker's threads share one copy and its cache.
    """

    def __init__(
        self,
        directory: str,
        manifest: Manifest,
        key: KeyReference,
        cache_bytes: int,
        follows: bool = False,
        spills: bool = False,
    ) -> None:
        self._directory, self.manifest, self.follows = directory, manifest, follows
        self._key, self.cache_bytes, self._spills = key, cache_bytes, spills
        self._shared = Shared()

    def open(self) -> LiveStore:
        return self._shared.acquire(self._open)

    def _open(self) -> LiveStore:
        # A batch of queries asks a partition once, so a copy on disk would seldom be used.
        cache = PartitionCache(self.cache_bytes, uses_disk=self.follows or self._spills)
        built = open_generation(self._directory, self.manifest, resolved_key(self._key), cache)
        store = LiveStore(built, self._key, REFRESH_SECONDS if self.follows else None)
        if self.follows:
            store.look()
        store.snapshot.check_key()
        return store
