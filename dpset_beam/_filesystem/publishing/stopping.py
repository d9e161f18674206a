"""Stops a job whose threads run in this process, between two of its writes.

An interrupt reaches only the main thread. The others would go on to charge a ledger after the
refund, to stage records after the clean-up, or to die in the middle of a commit.
"""

import contextlib
import threading
from collections.abc import Iterator

from dpset_beam._errors import StoreError

_changed = threading.Condition()
_writing: list[str | None] = []
_stopped: set[str] = set()


@contextlib.contextmanager
def step(job: str | None) -> Iterator[None]:
    """Marks a write that happens in full before the job is stopped, or not at all."""
    with _changed:
        if job in _stopped:
            raise StoreError("this job was stopped, and may write nothing more")
        _writing.append(job)
    try:
        yield
    finally:
        with _changed:
            _writing.remove(job)
            _changed.notify_all()


def stop(job: str) -> None:
    """Waits for the job's steps to end, and refuses all later ones."""
    with _changed:
        _changed.wait_for(lambda: job not in _writing)
        _stopped.add(job)
