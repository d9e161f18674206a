"""Watches the memory that is left while a job runs."""

import contextlib
import os
from collections.abc import Callable, Iterator

from dpset_beam._machine import available_memory
from dpset_beam._progress import every

_RESERVE_BYTES = 2**29


@contextlib.contextmanager
def memory_guard(give_up: Callable[[], None]) -> Iterator[None]:
    """Calls `give_up` and ends the process, before the kernel would kill it without a word."""
    reserve = min(_RESERVE_BYTES, available_memory() / 4)

    def check() -> None:
        if available_memory() < reserve:
            give_up()
            os._exit(1)

    with every(0.1, check):
        yield
