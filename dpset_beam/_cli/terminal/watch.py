"""Watches a running job from a side thread: its progress, and the memory that is left."""

import contextlib
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator

from dpset_beam import _progress
from dpset_beam._cli.jobs.memory import available_memory

_QUIET_SECONDS = 3
_LOG_SECONDS = 10
_SHOWN = ("rows read", "users encoded", "records written", "records loaded", "queries answered")
_RESERVE_BYTES = 2**29


@contextlib.contextmanager
def progress() -> Iterator[None]:
    """Keeps one line current on a terminal, and adds a line now and then to a log."""
    started, before, on_terminal = time.monotonic(), _progress.tallies(), sys.stderr.isatty()

    def show() -> None:
        seconds, done = time.monotonic() - started, _progress.tallies() - before
        if seconds >= _QUIET_SECONDS:
            parts = [f"{done[what]:,} {what}" for what in _SHOWN if done[what]]
            line = f"[{seconds:.0f} s] {', '.join(parts) or 'running'}"
            if on_terminal:
                line = f"\r\x1b[K{line[: shutil.get_terminal_size().columns - 1]}"
            print(line, end="" if on_terminal else "\n", file=sys.stderr, flush=True)

    try:
        with _every(0.5 if on_terminal else _LOG_SECONDS, show):
            yield
    finally:
        if on_terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def memory_guard(give_up: Callable[[], None]) -> Iterator[None]:
    """Calls `give_up` and ends the process, before the kernel would kill it without a word."""
    reserve = min(_RESERVE_BYTES, available_memory() / 4)

    def check() -> None:
        if available_memory() < reserve:
            give_up()
            os._exit(1)

    with _every(0.1, check):
        yield


@contextlib.contextmanager
def _every(seconds: float, action: Callable[[], None]) -> Iterator[None]:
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
