"""Compiles kernels on the spare cores, in forked processes that leave the code in the cache."""

import contextlib
import multiprocessing
import os
import sys
from collections.abc import Callable

import numpy as np

from dpset_beam import _progress
from dpset_beam._kernels import band, blake3, jit, lookup, wire

_BYTES, _INTS, _ZERO = np.empty(0, np.uint8), np.empty(0, np.int64), np.zeros(1, np.int64)
_WORDS = np.empty((0, 4), np.uint64)
_ROWS = np.empty((0, 6), np.uint64)
_TABLE = np.empty((0, wire.COLUMNS), np.int64)

# Calls on no data, for the later half of a job's kernels. The job compiles for itself any that is
# not ready in time, so the cheapest come last. The kernel before each list shows if it was done.
_STEPS: dict[str, tuple[object, list[Callable[[], object]]]] = {
    "encode": (
        wire._serialize,
        [
            lambda: band.solve(_ROWS, np.empty(0, np.uint32), _ZERO, _INTS, 8, _BYTES),
            lambda: blake3.hash_pairs(_WORDS, _INTS, _WORDS, _INTS, 16),
            lambda: wire.serialize(_TABLE, _WORDS.ravel(), _BYTES, _ZERO, _BYTES, _ZERO),
            lambda: wire.parse(_BYTES, _ZERO),
            lambda: lookup.build(_BYTES, _ZERO, _INTS),
        ],
    ),
    "decode": (
        lookup.find,
        [
            lambda: band.read(_ROWS, _INTS, _TABLE, _BYTES, False),
            lambda: blake3.hash_pairs(_WORDS, _INTS, _WORDS, _INTS, 16),
            lambda: lookup.find(_INTS, _BYTES, _ZERO, _BYTES, _ZERO, _INTS, _INTS),
            lambda: lookup.build(_BYTES, _ZERO, _INTS),
        ],
    ),
}


def compile_beside(job: str) -> None:
    """Only for a process of our own, before its work starts. The helpers end when it does."""
    witness, steps = _STEPS[job]
    if sys.platform == "linux" and jit.awaits_caching(witness):
        helpers = min(len(os.sched_getaffinity(0)) - 1, 3)
        for first in range(helpers):
            share, context = steps[first::helpers], multiprocessing.get_context("fork")
            with contextlib.suppress(OSError):
                context.Process(target=_help, args=(share,), daemon=True).start()


def _help(steps: list[Callable[[], object]]) -> None:
    # Whatever goes wrong, the job compiles what is missing and speaks for itself.
    with contextlib.suppress(BaseException):
        _progress.on_first("kernels compiled", lambda: None)
        sys.modules["scipy.linalg"] = None  # type: ignore[assignment]
        for step in steps:
            step()
