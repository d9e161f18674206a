"""Tallies of work done in this process, which the command line shows while a job runs."""

import collections
import os
import threading
from collections.abc import Callable

_lock = threading.Lock()
_tallies: collections.Counter[str] = collections.Counter()
_listeners: dict[str, Callable[[], None]] = {}
if hasattr(os, "register_at_fork"):  # Or a child could inherit the lock from another thread.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def advance(what: str, amount: int) -> None:
    with _lock:
        _tallies[what] += amount
        listener = _listeners.pop(what, None)
    if listener:
        listener()


def on_first(what: str, listener: Callable[[], None]) -> None:
    _listeners[what] = listener


def tallies() -> collections.Counter[str]:
    with _lock:
        return _tallies.copy()
