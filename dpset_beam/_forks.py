"""Makes a fork wait while another thread is importing or compiling for this package.

A child has none of its parent's other threads, so it would wait for ever for a lock that one of
them held, such as Numba's or that of a half-imported module.
"""

# These two take locks at a fork. Being imported first, they take them only after our wait.
import concurrent.futures.thread  # noqa: F401
import contextlib
import importlib
import logging  # noqa: F401
import os
import sys
import threading
from collections.abc import Iterator

# A lock for brief work, which a child never inherits from another thread.
lock = threading.Condition()
_busy_threads: list[int] = []


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """Keeps other threads from forking within the block. Many threads may be in such blocks."""
    with lock:
        _busy_threads.append(threading.get_ident())
    try:
        yield
    finally:
        with lock:
            _busy_threads.remove(threading.get_ident())
            lock.notify_all()


def _before_fork() -> None:
    lock.acquire()
    lock.wait_for(lambda: set(_busy_threads) <= {threading.get_ident()})
    if "pyarrow" in sys.modules and threading.active_count() > 1:
        # Arrow imports pandas at its first conversion, which another thread may be about to make.
        importlib.import_module("pyarrow").array([])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=lock.release, after_in_child=lock.release
    )
