"""What `Store` and `Timeline` share: opening, following, pickling and queries."""

import functools
import pickle
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dpset_beam import _filesystem, _threads
from dpset_beam._errors import InputError, MasterKeyError, StoreError
from dpset_beam._ids.conversion import Column, Ids, as_column
from dpset_beam._ids.plain import plain_id
from dpset_beam._ids.positions import check_order
from dpset_beam._ids.secret_keys import KeyReference, checked_reference, resolved_key
from dpset_beam._store.cache import PartitionCache
from dpset_beam._store.estimating import Estimating
from dpset_beam._store.generation import Generation
from dpset_beam._store.live import REFRESH_SECONDS, LiveStore, check_seconds
from dpset_beam._store.manifest import Manifest, agreed
from dpset_beam._store.snapshot import DEFAULT_CACHE_BYTES, checked_cache_bytes
from dpset_beam._store.window import Window, open_window
from dpset_beam._store.window_snapshot import open_generation
from dpset_beam._warnings import warn


class Querying(Estimating):
    """A store, or a window of a timeline, that follows its folder and answers from it."""

    # A pickle of version 0.3.0 lacks these.
    _window = Window()
    _max_stale: float | None = None
    _opened: LiveStore | None = None
    _is_copy = True
    _is_closed = False

    def __init__(
        self,
        directory: _filesystem.PathLike,
        window: Window,
        key: bytes | KeyReference,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
        refresh_seconds: float | None = REFRESH_SECONDS,
        max_stale_seconds: float | None = None,
    ) -> None:
        if directory == "":
            raise StoreError("the path is empty; give the folder's path, or '.' for this folder")
        check_seconds(refresh_seconds, max_stale_seconds)
        self._directory, self._window = _filesystem.absolute(directory), window
        self._seconds, self._max_stale = refresh_seconds, max_stale_seconds
        self._cache_bytes = checked_cache_bytes(cache_bytes)
        self._pinned: Manifest | None = None
        self._is_copy = False
        try:
            self._key = checked_reference(key)
        except MasterKeyError:
            self._key = resolved_key(key)
        self._opened = _open(*self._settings)

    @property
    def _settings(self) -> tuple[Any, ...]:
        """The arguments of `_open`."""
        source = self._directory, self._window, self._pinned
        return *source, self._key, self._cache_bytes, self._seconds, self._max_stale

    @property
    def _live(self) -> LiveStore:  # type: ignore[override]
        """An unpickled copy opens on first use, where an error can be seen."""
        if (live := self._opened) is None:
            if self._is_closed:
                raise StoreError(f"{self._directory} was closed; open it again")
            live = _opened_once(pickle.dumps(self._settings))
            if self._pinned:  # Its `refresh` must move no other copy.
                live = LiveStore(live.snapshot, self._key, None)
            self._opened = live
        return live

    def __getstate__(self) -> dict[str, Any]:
        if isinstance(self._key, bytes):
            warn(
                f"this {type(self).__name__} was given its key by value, so the key is in its "
                "pickle and in any job graph that holds it; pass key=KeyFile(path) or "
                "key=KeyEnv(name)"
            )
        pinned = self._snapshot.manifest if self._seconds is None else None
        return vars(self) | {"_opened": None, "_pinned": pinned, "_is_copy": True}

    def __repr__(self) -> str:
        summary = "closed" if self._is_closed else self._summary(self._live.snapshot.manifest)
        return f"<{type(self).__name__} {self._directory!r}: {summary}>"

    def _summary(self, manifest: Any) -> str:
        raise NotImplementedError

    @property
    def epsilon(self) -> float | None:
        return stated_epsilon(self._snapshot.manifest)

    def refresh(self) -> bool:
        """Moves to the newest generation now. False if the manifest cannot be read."""
        return self._live.look(thorough=True)

    def close(self) -> None:
        """Stops following the manifest, and frees the loaded records. Later calls raise."""
        live, self._opened = self._opened, None
        self._is_closed = True
        # The unpickled copies of a process share theirs.
        if live and not self._is_copy:
            live.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def contains(self, user: str | bytes | int, item: str | bytes | int) -> bool | None:
        """Answers whether the user has the item: None for an unknown user or a missing id."""
        if (name := plain_id(user)) and (data := plain_id(item)):
            return self._live.ask(_contains, name, data)
        return self.decode([user], [item])[0].as_py()

    def decode(
        self,
        users: Ids,
        items: Ids,
        *,
        debias: bool = False,
        threads: int | None = None,
        progress: bool = False,
    ) -> pa.Array:
        """Answers whether users[i] has items[i]: null for an unknown user or a missing id.

        With `debias` each answer is a float, whose mean is the true 0 or 1. `threads` and
        `progress` are as for `counts`.
        """
        check_order(users, items)
        users, items = as_column(users, "user"), as_column(items, "item")
        with _threads.using(threads, progress):
            return self._live.ask(_members, users, items, debias)

    @property
    def _snapshot(self) -> Generation:
        return self._live.current()


def _open(
    directory: str,
    window: Window,
    pinned: Manifest | None,
    key: Any,
    cache_bytes: int,
    seconds: float | None,
    max_stale: float | None,
) -> LiveStore:
    manifest = pinned or open_window(directory, window)
    cache = PartitionCache(cache_bytes, uses_disk=True)
    snapshot = open_generation(directory, manifest, resolved_key(key), cache)
    if key is not None:
        snapshot.check_key()
    return LiveStore(snapshot, key, seconds, max_stale)


@functools.lru_cache(maxsize=4)
def _opened_once(pickled: bytes) -> LiveStore:
    """Pools and Spark unpickle a store for each task, which must not load its partitions anew."""
    return _open(*pickle.loads(pickled))


def _contains(snapshot: Generation, user: bytes, item: bytes) -> bool | None:
    return snapshot.contains(user, item)


def _members(snapshot: Generation, users: Column, items: Column, debias: bool) -> pa.Array:
    if len(users) != len(items):
        raise InputError(f"got {len(users)} users and {len(items)} items; give one user an item")
    ids = snapshot.ids

    def answer(rows: slice) -> pa.Array:
        return snapshot.members(ids.users(users[rows]), ids.items(items[rows]), debias)

    return pa.concat_arrays(_threads.map_rows(answer, len(users)))


def stated_epsilon(manifest: Manifest) -> float | None:
    """Records state ε rounded up to a float32. This is the plan's, or the shortest that fits."""
    planned = agreed(manifest.releases, "epsilon")
    all_stated = {settings.epsilon for settings in manifest.settings}
    if len(all_stated) != 1:
        return None if all_stated else planned
    (stated,) = all_stated
    below = float(np.nextafter(np.float32(stated), np.float32(-1)))
    guesses = [planned or stated + 1, *(float(f"{stated:.{digits}g}") for digits in range(1, 18))]
    return next((guess for guess in guesses if below < guess <= stated), stated)
