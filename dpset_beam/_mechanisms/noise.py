"""All of the encoder's randomness: secret seeds, and exact draws from them.

Each user has a 32-byte seed, which no reader of the record can derive. Every draw expands that
seed under a label of its own, so draws are independent, and a user's noise does not depend on who
else is in the batch. Nothing here uses floating point.
"""

import dataclasses
import enum
import itertools
import os
import struct
from fractions import Fraction
from typing import Self

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._calibration.theorem import COIN
from dpset_beam._calibration.widths import COLUMNS_VERSION
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import buffers, from_buffers
from dpset_beam._kernels import blake3, groups
from dpset_beam._mechanisms.sets import Sets, chosen_of, joined

_SEED_BYTES = 32


class Draw(enum.IntEnum):
    ATTEMPT = enum.auto()
    TRUNCATION = enum.auto()
    SALT = enum.auto()
    DROPS = enum.auto()
    PADDING = enum.auto()
    TARGETS = enum.auto()
    FREE_VARIABLES = enum.auto()
    LAYER = enum.auto()
    FORK = enum.auto()


@dataclasses.dataclass(frozen=True, repr=False)
class NoiseKey:
    """Makes noise a function of the set, so that repeated work gives the same bytes."""

    key: bytes
    release_id: bytes
    window: bytes


@dataclasses.dataclass(frozen=True, repr=False)
class Noise:
    """The seeds of a batch of users, as rows of four words."""

    seeds: np.ndarray

    @classmethod
    def fresh(cls, users: int) -> Self:
        return cls(np.frombuffer(os.urandom(_SEED_BYTES * users), np.uint64).reshape(users, 4))

    @classmethod
    def keyed(cls, noise_key: NoiseKey, mechanism: bytes, key_id: int, sets: Sets) -> Self:
        """Seeds that hash everything a record depends on. The digests must be sorted."""
        fields = [
            mechanism,
            struct.pack("<2Q", COLUMNS_VERSION, key_id),
            noise_key.release_id,
            noise_key.window,
        ]
        shared = b"".join(struct.pack("<Q", len(field)) + field for field in fields)
        digests = from_buffers(sets.digests.ravel(), hashing.DIGEST_BYTES * sets.bounds)
        messages = joined(
            pa.scalar(shared, pa.large_binary()),
            *_length_prefixed(sets.users.cast(pa.large_binary())),
            *_length_prefixed(digests),
        )
        return cls(blake3.hash_messages(*buffers(messages), hashing.as_key(noise_key.key)))

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, users: np.ndarray) -> Self:
        return type(self)(self.seeds.take(users, axis=0))

    def for_attempt(self, number: int) -> Self:
        """Seeds that are independent of those of every other attempt."""
        return type(self)(self._words(Draw.ATTEMPT, number, 4, np.uint64).reshape(-1, 4))

    def for_layer(self, number: int) -> Self:
        """Seeds that are independent of those of every other layer."""
        return type(self)(self._words(Draw.LAYER, number, 4, np.uint64).reshape(-1, 4))

    def salts(self) -> np.ndarray:
        return self._words(Draw.SALT, 0, 1, np.uint64)

    def keep(self, bounds: np.ndarray, drop: int) -> tuple[np.ndarray, np.ndarray]:
        """Drops each entry with chance drop/COIN. Returns the others, and each user's count."""
        words = self._words(Draw.DROPS, 0, bounds[1:] - bounds[:-1], np.uint32)
        return chosen_of(bounds, words > drop - 1)

    def padding(self, grow: int) -> np.ndarray:
        """For each user, how often a coin of chance grow/COIN succeeds before it first fails."""
        counts = np.zeros(len(self), np.int64)
        tosses = 16 * (COIN // (COIN - grow) // 16 + 1)
        going = np.arange(len(self) if grow else 0)
        for turn in itertools.count():
            if not len(going):
                break
            words = self[going]._words(Draw.PADDING, turn, tosses, np.uint32)
            successes = groups.leading_below(words.reshape(-1, tosses), grow)
            counts[going] += successes
            going = going[successes == tosses]
        return counts

    def targets(self, counts: np.ndarray, accept: int) -> np.ndarray:
        return self._below(Draw.TARGETS, counts, accept)

    def coins(self, counts: np.ndarray, chance: Fraction) -> np.ndarray:
        """Independent coins that succeed with exactly this chance."""
        return self._below(Draw.FORK, counts, chance.denominator) < chance.numerator

    def free_bytes(self, counts: np.ndarray) -> np.ndarray:
        return self._words(Draw.FREE_VARIABLES, 0, counts, np.uint8)

    def free_residues(self, count: int, prime: int) -> np.ndarray:
        return self._below(Draw.FREE_VARIABLES, np.full(len(self), count), prime)

    def subsets(self, firsts: np.ndarray, sizes: np.ndarray, count: int) -> np.ndarray:
        """For each user, a uniform choice of `count` out of the `sizes` positions from `firsts`."""
        choices = (sizes[:, None] - np.arange(count)).ravel()
        steps = self._below(Draw.TRUNCATION, np.full(len(self), count), choices)
        return groups.sample(firsts, sizes, steps.astype(np.int64).reshape(-1, count))

    def _below(self, draw: Draw, counts: np.ndarray, limits: np.ndarray | int) -> np.ndarray:
        """Uniform integers below the limits, by rejection.

        A word is cut into `limit` ranges of one length, and is drawn again if it falls beyond them.
        """
        # Only a limit that all users share may choose the word, or the batch would affect a user.
        word = np.uint32 if isinstance(limits, int) and limits <= 2**16 else np.uint64
        limits = np.asarray(limits, word)
        lengths = ~word(0) // limits
        values = self._words(draw, 0, counts, word)
        values //= lengths
        for turn in itertools.count(1):
            (rejected,) = (values >= limits).nonzero()
            if not len(rejected):
                break
            again = np.diff(np.searchsorted(rejected, _spans.bounds_of(counts)))
            words = self._words(draw, turn, again, word)
            values[rejected] = words // np.broadcast_to(lengths, values.shape)[rejected]
        return values

    def _words(self, draw: Draw, turn: int, counts: np.ndarray | int, word: type) -> np.ndarray:
        """`counts` uniform words for each user, joined."""
        return blake3.expand(self.seeds, turn << 8 | draw, counts, word)


def _length_prefixed(values: pa.LargeBinaryArray) -> tuple[pa.Array, pa.Array]:
    lengths = np.diff(buffers(values)[1])
    return from_buffers(lengths, 8 * np.arange(len(lengths) + 1)), values
