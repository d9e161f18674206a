"""A store that travels in a job's graph, and is opened once in each worker process."""

from apache_beam.utils.shared import Shared

from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._store.manifest import Manifest
from dpset_beam._store.snapshot import Snapshot


class WorkerStore:
    """A store as it was when the job was built. A worker's threads share one copy and its cache."""

    def __init__(
        self, directory: str, manifest: Manifest, key: KeyReference, cache_bytes: int
    ) -> None:
        self._directory, self.manifest = directory, manifest
        self._key, self.cache_bytes = key, cache_bytes
        self._shared = Shared()

    def open(self) -> Snapshot:
        return self._shared.acquire(self._open)

    def _open(self) -> Snapshot:
        key = resolved_key(self._key)
        store = Snapshot(self._directory, self.manifest, key, self.cache_bytes)
        store.check_key()
        return store
