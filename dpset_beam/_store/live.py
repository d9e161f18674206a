"""Follows a store's manifest from one generation to the next."""

import contextlib
import math
import os
import threading
import weakref
from collections.abc import Callable
from time import monotonic
from typing import Any, TypeVar

from dpset_beam import _filesystem
from dpset_beam._errors import StoreError
from dpset_beam._ids.hashing import key_id
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._store.manifest import MANIFEST, Manifest
from dpset_beam._store.snapshot import Snapshot
from dpset_beam._warnings import report

REFRESH_SECONDS = 1.0
# A call gives up when so many commits in a row have taken its files away.
_ATTEMPTS = 16
_Result = TypeVar("_Result")
_open: "weakref.WeakSet[LiveStore]" = weakref.WeakSet()


class LiveStore:
    """The current `Snapshot`. From the first call on, a thread of its own looks for the next.

    So an idle process too lets go of an erased record, and no query waits for an object store.
    A query looks for itself if that thread is late, as in a process that was frozen.
    """

    def __init__(self, snapshot: Snapshot, key: KeyReference, seconds: float | None) -> None:
        self.snapshot, self._key = snapshot, key
        self._seconds = math.inf if seconds is None else seconds
        self._follows, self._is_watched, self._is_failing = seconds is not None, False, False
        self._path = _filesystem.join(snapshot.directory, MANIFEST)
        self._seen: bytes | None = None  # The manifest that needs no further work.
        # By how long the thread may be late. A look at a disk is quick enough to wait for.
        self._grace = 0 if _filesystem.is_local(self._path) else min(self._seconds, 1)
        # When the last look began, and from when on a query must see to the next.
        self._looked, self._due = monotonic(), -math.inf if self._follows else math.inf
        self._lock = threading.RLock()
        _open.add(self)

    def current(self) -> Snapshot:
        if (now := monotonic()) >= self._due:
            with self._lock:
                if now >= max(self._due, self._looked + self._seconds):
                    self.look()
                if not self._is_watched:
                    self._watch()
        return self.snapshot

    def ask(self, call: Callable[..., _Result], *arguments: Any) -> _Result:
        """Calls with the current snapshot first, and starts again if a commit gets in the way."""
        attempts = _ATTEMPTS
        while True:
            snapshot = self.current()
            try:
                return call(snapshot, *arguments)
            except (StoreError, PermissionError):
                if self._follows and self.snapshot is snapshot:
                    self.look()
                if self.snapshot is snapshot or not (attempts := attempts - 1):
                    raise

    def look(self) -> bool:
        """Moves to the manifest's generation, and says whether the manifest could be read."""
        with self._lock:
            began = monotonic()
            try:
                if (data := _filesystem.read(self._path)) != self._seen:
                    self._adopt(data)
                self._is_failing = False
            except Exception as error:
                if not self._is_failing:
                    report(f"cannot read the manifest, so answers may be out of date: {error}")
                self._is_failing = True
            self._looked = began
            if self._is_watched:
                self._set_due()
            return not self._is_failing

    def _adopt(self, data: bytes) -> None:
        old, key, manifest = self.snapshot, self.snapshot.key, Manifest.from_bytes(data, self._path)
        needed = {settings.key_id for settings in manifest.settings}
        if needed - {key_id(key)}:
            # Until the reference gives the new key, queries fail rather than use the old records.
            with contextlib.suppress(Exception):
                key = resolved_key(self._key)
        if (manifest, key) != (old.manifest, old.key):
            self.snapshot = old.followed_by(manifest, key)
        self._seen = None if key and needed - {key_id(key)} else data

    def _set_due(self) -> None:
        self._due = (monotonic() + self._grace if self._grace else self._looked) + self._seconds

    def _watch(self) -> None:
        self._is_watched, dropped = True, threading.Event()
        self._set_due()
        reference = weakref.ref(self, lambda _: dropped.set())

        def watch() -> None:
            while live := reference():
                pause, live = live._tend(), None
                dropped.wait(pause)

        threading.Thread(target=watch, name="dpset-refresh", daemon=True).start()

    def _tend(self) -> float:
        """Looks if it is time to, and says how long to sleep."""
        period = max(self._seconds, 0.01) if self._seconds else REFRESH_SECONDS
        with self._lock:
            if (now := monotonic()) >= self._looked + period:
                self._due = math.inf if self._grace and now < self._due else self._due
                self.look()
        # A pause lets a query that waits for the lock have it.
        return min(max(self._looked + period - monotonic(), 0.001), 3600)


def _after_fork() -> None:
    """A child has none of its parent's threads, but has the locks that they held."""
    for live in _open:
        live._lock = threading.RLock()
        live.snapshot.reset_locks()
    for live in _open:
        if live._is_watched:
            live._watch()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
