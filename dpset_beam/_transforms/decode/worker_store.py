"""A store that travels in a job's graph, and is opened once in each worker process."""

from apache_beam.utils.shared import Shared

from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._store.cache import PartitionCache
from dpset_beam._store.live import REFRESH_SECONDS, LiveStore
from dpset_beam._store.manifest import Manifest
from dpset_beam._store.snapshot import Snapshot


class WorkerStore:
    """A store as it was when the job was built, or, if it `follows`, as it is at each query.

    A worker's threads share one copy and its cache.
    """

    def __init__(
        self,
        directory: str,
        manifest: Manifest,
        key: KeyReference,
        cache_bytes: int,
        follows: bool = False,
    ) -> None:
        self._directory, self.manifest, self.follows = directory, manifest, follows
        self._key, self.cache_bytes = key, cache_bytes
        self._shared = Shared()

    def open(self) -> LiveStore:
        return self._shared.acquire(self._open)

    def _open(self) -> LiveStore:
        # A batch asks a partition's queries together, so a copy on disk would seldom be used.
        cache = PartitionCache(self.cache_bytes, uses_disk=self.follows)
        built = Snapshot(self._directory, self.manifest, resolved_key(self._key), cache)
        store = LiveStore(built, self._key, REFRESH_SECONDS if self.follows else None)
        if self.follows:
            store.look()
        store.snapshot.check_key()
        return store
