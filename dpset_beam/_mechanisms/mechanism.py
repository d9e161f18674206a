"""What every mechanism knows: its attempt, its record checks and its reading."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from dpset_beam._calibration.theorem import Calibration
from dpset_beam._mechanisms.noise import Noise
from dpset_beam._mechanisms.sets import Sets


class Solutions(NamedTuple):
    """The solutions of records that share their settings: data[start:start + size] for each."""

    bits: int
    accept: int
    data: np.ndarray
    starts: Any  # An array, or an integer for a single record.
    sizes: Any


class Queries(NamedTuple):
    """Asks the record owners[i] about the item that was hashed to rows[i]."""

    rows: np.ndarray
    owners: np.ndarray
    row_keys: np.ndarray  # One for each record, as are the shapes.
    shapes: np.ndarray
    data: np.ndarray


@dataclasses.dataclass(frozen=True)
class Mechanism(abc.ABC):
    """An instance writes one plan's records. The class reads those of any plan."""

    name: ClassVar[str]
    number: ClassVar[int]  # In set_encoding.proto.
    valid_bits: ClassVar[range]

    calibration: Calibration
    max_items: int | None
    truncate: bool
    pools: int = 0
    version: int = 1  # Of the record format.

    @property
    def description(self) -> bytes:
        """All that decides how this mechanism turns noise into a record."""
        calibration = dataclasses.astuple(self.calibration)
        settings = self.max_items, self.truncate, self.pools
        return repr((self.name, self.version, *calibration, *settings)).encode()

    @abc.abstractmethod
    def attempt(
        self, sets: Sets, row_keys: np.ndarray, noise: Noise
    ) -> tuple[pa.LargeBinaryArray, np.ndarray]:
        """Each user's solution, and whether it succeeded. A failed one must never be published."""

    @classmethod
    def readings(cls, bits: int) -> int:
        """How many values a reading can take: q."""
        return 1 << bits

    @classmethod
    def allows(cls, bits: int, accept: int) -> bool:
        return 1 <= accept < cls.readings(bits)

    @classmethod
    @abc.abstractmethod
    def fits(cls, solutions: Solutions) -> Any:
        """Whether each solution is well formed. Kernels trust those that are."""

    @classmethod
    def columns(cls, solutions: Solutions) -> np.ndarray:
        """The width of each solution's band system for all kept items; 0 if there is none."""
        return np.zeros_like(solutions.sizes)

    @classmethod
    def cuts(cls, bits: int, accept: int) -> int:
        """A mask of the reading's bits at which a band system ends; 0 if there is none."""
        return 0

    @classmethod
    @abc.abstractmethod
    def read(cls, queries: Queries, *, whole: bool) -> np.ndarray:
        """Each query's reading. Unless `whole`, bits that cannot change the answer may be 0."""
