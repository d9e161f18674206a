"""Runs the hash, noise and query kernels on fixed inputs, and compares their known answers.

A kernel that is miscompiled, or a CPU that is faulty, gives records that look like any others.
"""

import functools
import hashlib
from collections.abc import Iterator

import numpy as np

from dpset_beam._errors import DpsetError
from dpset_beam._kernels import cache
from dpset_beam._kernels.band import read, shapes, with_spare
from dpset_beam._kernels.blake3 import MANY, expand, hash_messages, hash_pairs
from dpset_beam._kernels.groups import leading_below, merge_equal
from dpset_beam._kernels.solver import solve

# The start of the SHA-256 of all the answers, which a test works out without the kernels.
_FINGERPRINT = "70e055a7b4a224e0"


@functools.cache
def check() -> None:
    """Raises unless every answer is right. It works once in a process."""
    answers = b"".join(answer.tobytes() for answer in _answers())
    if not hashlib.sha256(answers).hexdigest().startswith(_FINGERPRINT):
        raise DpsetError(
            "the compiled code gives wrong answers on this machine, so nothing was released; "
            f"delete the *.kernel files in {cache.location() or 'its cache'}, and if that does "
            "not help, use another machine or another version of Numba"
        )


def _answers() -> Iterator[np.ndarray]:
    """Yields each kernel's output, for inputs that fill every lane and leave a remainder."""
    data = np.frombuffer(hashlib.shake_128(b"known answers").digest(2**15), np.uint8)
    bounds = np.cumsum(np.arange(MANY + 2) % 33)
    yield (digests := hash_messages(data, bounds, words=2))
    yield (keys := hash_messages(data, 7 * np.arange(20) ** 2, digests[:38].reshape(19, 4)))
    merge_equal(digests, kept := np.array([0, 600, len(digests)]), np.uint64(0x9E3779B97F4A7C15))
    yield digests[: kept[-1]]
    owners = np.arange(500) // 400
    yield (rows := hash_pairs(keys, owners, digests, np.arange(500), 16))

    yield (noise := expand(keys, 1, np.arange(19) * 8))
    yield leading_below(noise[:1024].view(np.uint32).reshape(-1, 8), 3 << 30)

    widths, targets = np.array([60, 20]), np.arange(500, dtype=np.uint32)
    solutions, solved = solve(rows, targets, np.array([0, 400, 500]), widths, 9, noise[:720])
    yield from (solutions, solved)
    layout = shapes(np.array([0, 540]), 9 * widths, 9, 1, 1)
    yield read(rows, 1 - owners, layout, with_spare(solutions), True)
