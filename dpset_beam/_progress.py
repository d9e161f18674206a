"""Tallies of work done in this process, and a line that shows them while it goes on."""

import collections
import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator

from dpset_beam import _forks

_QUIET_SECONDS = 3
_LOG_SECONDS = 10
_SHOWN = ("rows read", "users encoded", "records written", "records loaded", "queries answered")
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


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Keeps one line current on a terminal, and adds a line now and then to a log."""
    started, before, on_terminal = time.monotonic(), tallies(), sys.stderr.isatty()

    def show() -> None:
        seconds, done = time.monotonic() - started, tallies() - before
        if seconds >= _QUIET_SECONDS:
            parts = [f"{done[what]:,} {what}" for what in _SHOWN if done[what]]
            line = f"[{seconds:.0f} s] {', '.join(parts) or 'running'}"
            if on_terminal:
                line = f"\r\x1b[K{line[: shutil.get_terminal_size().columns - 1]}"
            print(line, end="" if on_terminal else "\n", file=sys.stderr, flush=True)

    try:
        with every(0.5 if on_terminal else _LOG_SECONDS, show):
            yield
    finally:
        if on_terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def every(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    """Repeats an action on a side thread, within the block."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(seconds):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
