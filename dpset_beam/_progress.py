"""Tallies of work done in this process, which the command line shows while a job runs."""

import collections
import threading

_lock = threading.Lock()
_tallies: collections.Counter[str] = collections.Counter()


def advance(what: str, amount: int) -> None:
    with _lock:
        _tallies[what] += amount


def tallies() -> collections.Counter[str]:
    with _lock:
        return _tallies.copy()
