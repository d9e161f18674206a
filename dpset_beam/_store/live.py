"""Follows a store's or a timeline's manifest from one generation to the next."""

import contextlib
import itertools
import math
import numbers
import os
import threading
import weakref
from collections.abc import Callable
from time import monotonic
from typing import Any, TypeVar

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError, StoreError
from dpset_beam._ids.hashing import key_id
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._store.generation import Copies, Generation
from dpset_beam._store.window import GoneError
from dpset_beam._warnings import report

REFRESH_SECONDS = 1.0
# Queries warn when a look is so many seconds overdue, and again each time that the age doubles.
_OVERDUE_SECONDS = 10
# A call gives up when so many commits in a row have taken its files away.
_ATTEMPTS = 16
_Result = TypeVar("_Result")
_open: "weakref.WeakSet[LiveStore]" = weakref.WeakSet()


def check_seconds(refresh: Any, max_stale: Any) -> None:
    """Refuses a caller's `refresh_seconds` and `max_stale_seconds` unless they can work."""
    for name, value in ("refresh_seconds", refresh), ("max_stale_seconds", max_stale):
        is_number = isinstance(value, numbers.Real) and type(value) is not bool
        if value is not None and not (is_number and value >= 0):
            raise DpsetError(f"{name} must be 0 or more, or None, not {value!r}")
    if max_stale is not None and (refresh is None or max_stale <= refresh):
        raise DpsetError("`max_stale_seconds=` needs a `refresh_seconds=` that is smaller")


class LiveStore:
    """Holds the current `Generation`. From the first call on, its own thread looks for the next.

    So an idle process too lets go of an erased record, and no query waits for an object store.
    A query looks for itself if that thread is late, as in a process that was frozen. A look that
    hangs cannot say so, which is why queries check the age of the last good one.
    """

    def __init__(
        self,
        snapshot: Generation,
        key: KeyReference,
        seconds: float | None,
        max_stale: float | None = None,
    ) -> None:
        self.snapshot, self._key = snapshot, key
        self._seconds = math.inf if seconds is None else seconds
        self._max_stale = math.inf if max_stale is None else max_stale
        self._follows, self._is_watched, self._is_failing = seconds is not None, False, False
        self._path = snapshot.watched
        self._seen: str | None = None  # The version of the manifest that needs no further work.
        self._refusal: str | None = None  # Why no query is answered.
        # By how long the thread may be late. A look at a disk is quick enough to wait for.
        self._grace = 0 if _filesystem.is_local(self._path) else min(self._seconds, 1)
        # When the last look began, and from when on a query must see to the next.
        self._looked, self._due = monotonic(), -math.inf if self._follows else math.inf
        self._adopted = self._looked
        self._confirm(self._looked)
        self._lock, self._ended = threading.RLock(), threading.Event()
        _open.add(self)

    def current(self) -> Generation:
        if (now := monotonic()) >= self._due:
            with self._lock:
                if now >= max(self._due, self._looked + self._seconds):
                    self.look()
                if not self._is_watched:
                    self._watch()
        if self._refusal:
            raise StoreError(self._refusal)
        if now > self._fresh_until:
            self._complain(now)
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
                    self.look(thorough=True)
                if self.snapshot is snapshot or not (attempts := attempts - 1):
                    raise

    def ask_all(self, call: Callable[[Any], _Result]) -> _Result:
        """Like `ask`, for a call that reads every file and may outlast the gap between commits.

        Once a commit has got in its way, it copies the files first, which is far quicker.
        """
        copies, tries = Copies(), itertools.count()
        return self.ask(
            lambda snapshot: call(snapshot.secured(copies) if next(tries) else snapshot)
        )

    def look(self, *, thorough: bool = False) -> bool:
        """Moves to the manifest's generation, and says whether the manifest could be read.

        A thorough look reads a window's periods even if the timeline's manifest is unchanged.
        """
        with self._lock:
            began, was_failing, self._is_failing = monotonic(), self._is_failing, True
            try:
                thorough |= began >= self._adopted + self.snapshot.recheck_seconds
                # What is read next is at least as new as this version.
                if (version := _filesystem.version(self._path)) != self._seen or thorough:
                    self._adopt(version)
                    self._adopted = began
                self._refusal, self._is_failing = None, False
                self._confirm(began)
            except (FileNotFoundError, NotADirectoryError):
                self._withdraw(f"{self._path} is gone, so nothing is answered until it is back")
            except GoneError as error:
                self._withdraw(str(error))
            except Exception as error:
                if not was_failing:
                    report(f"cannot read the manifest, so answers may be out of date: {error}")
            self._looked = began
            if self._is_watched:
                self._set_due()
            return not self._is_failing

    def close(self) -> None:
        """Ends the thread and lets go of the records. It does not wait for a look that hangs."""
        _open.discard(self)
        self._ended.set()
        self._withdraw("the store is closed")

    def _withdraw(self, reason: str) -> None:
        self._refusal, self._seen = reason, None
        old = self.snapshot
        self.snapshot = old.followed_by(old.manifest, old.key, loaded=False)

    def _confirm(self, moment: float) -> None:
        """Notes that the snapshot was the newest at that moment."""
        self._confirmed = moment
        self._fresh_until = moment + min(self._seconds + _OVERDUE_SECONDS, self._max_stale)

    def _complain(self, now: float) -> None:
        if (age := now - self._confirmed) <= self._seconds:
            return  # A look has just ended.
        fact = f"{self._path} was last read {age:,.0f} seconds ago"
        if age > self._max_stale:
            raise StoreError(f"{fact}, which `max_stale_seconds=` forbids; check the storage")
        self._fresh_until = self._confirmed + min(2 * age, self._max_stale)
        report(f"{fact}, so erased users may still be answered; check the storage")

    def _adopt(self, version: str) -> None:
        old, key, manifest = self.snapshot, self.snapshot.key, self.snapshot.newest_manifest()
        needed = {settings.key_id for settings in manifest.settings}
        if needed - {key_id(key)}:
            # Until the reference gives the new key, queries fail rather than use the old records.
            with contextlib.suppress(Exception):
                key = resolved_key(self._key)
        if (manifest, key) != (old.manifest, old.key):
            self.snapshot = old.followed_by(manifest, key)
        self._seen = None if key and needed - {key_id(key)} else version

    def _set_due(self) -> None:
        self._due = (monotonic() + self._grace if self._grace else self._looked) + self._seconds

    def _watch(self) -> None:
        self._is_watched, ended = True, self._ended
        self._set_due()
        reference = weakref.ref(self, lambda _: ended.set())

        def watch() -> None:
            while not ended.is_set() and (live := reference()):
                pause, live = live._tend(), None
                ended.wait(pause)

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
        live._lock, live._ended = threading.RLock(), threading.Event()
        live.snapshot.reset_locks()
    for live in _open:
        if live._is_watched:
            live._watch()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
