"""Tallies of work done in this process, which the command line shows while a job runs."""

import collections
from collections.abc import Callable

from dpset_beam import _forks

_tallies: collections.Counter[str] = collections.Counter()
_listeners: dict[str, Callable[[], None]] = {}


def advance(what: str, amount: int) -> None:
    with _forks.lock:
        _tallies[what] += amount
        listener = _listeners.pop(what, None)
    if listener:
        listener()


def on_first(what: str, listener: Callable[[], None]) -> None:
    _listeners[what] = listener


def tallies() -> collections.Counter[str]:
    with _forks.lock:
        return _tallies.copy()
