"""The Vandermonde mechanism: a random polynomial that passes through the kept items' targets."""

from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import from_buffers
from dpset_beam._kernels import band, blake3, polynomial
from dpset_beam._limits import COEFFICIENT_BYTES, FIELD_PRIME, MAX_ITEMS
from dpset_beam._mechanisms.mechanism import Mechanism, Queries, Solutions
from dpset_beam._mechanisms.noise import Noise
from dpset_beam._mechanisms.sets import Sets, merge_equal

_POINT_BYTES = 8


class Vandermonde(Mechanism):
    name, number, valid_bits = "vandermonde", 3, range(1)

    def attempt(
        self, sets: Sets, row_keys: np.ndarray, noise: Noise
    ) -> tuple[pa.LargeBinaryArray, np.ndarray]:
        """It always succeeds."""
        calibration, degree = self.calibration, self.max_items or 0
        everything = np.arange(len(sets.digests))
        rows = hashing.rows(row_keys, _spans.owners_of(sets.sizes), sets.digests, everything)
        # Items that share a point are one item: they get one coin and one target.
        bounds, points = merge_equal(sets.bounds.copy(), _points(rows))
        kept, counts = noise.keep(bounds, calibration.drop)
        masks = _masks(row_keys, _spans.owners_of(counts), points, kept)
        values = (masks + noise.targets(counts, calibration.accept)) % np.uint64(FIELD_PRIME)

        coefficients = noise.free_residues(degree, FIELD_PRIME).reshape(len(sets), degree)
        polynomial.interpolate(points[kept, 0], values, _spans.bounds_of(counts), coefficients)
        packed = coefficients.view(np.uint8).reshape(-1, 8)[:, :COEFFICIENT_BYTES].ravel()
        solution_bounds = COEFFICIENT_BYTES * degree * np.arange(len(sets) + 1)
        return from_buffers(packed, solution_bounds), np.ones(len(sets), bool)

    @classmethod
    def readings(cls, bits: int) -> int:
        return FIELD_PRIME

    @classmethod
    def fits(cls, solutions: Solutions) -> Any:
        count, rest = divmod(solutions.sizes, COEFFICIENT_BYTES)
        return (count > 0) & (count <= MAX_ITEMS) & (rest == 0)

    @classmethod
    def read(cls, queries: Queries, *, whole: bool) -> np.ndarray:
        rows, owners, row_keys, shapes, data = queries
        points, degrees = _points(rows), shapes[owners, band.SIZE] // COEFFICIENT_BYTES
        values = polynomial.evaluate(data, shapes[owners, band.START], degrees, points[:, 0].copy())
        masks = _masks(row_keys, owners, points, np.arange(len(points)))
        return (values.astype(np.int64) - masks.astype(np.int64)) % FIELD_PRIME


def _points(rows: np.ndarray) -> np.ndarray:
    """Each row's point, as the two-word message that its mask is the hash of."""
    points = np.zeros((len(rows), 2), np.uint64)
    points[:, 0] = _residues(rows)
    return points


def _masks(
    row_keys: np.ndarray, owners: np.ndarray, points: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    return _residues(blake3.hash_pairs(row_keys, owners, points, chosen, _POINT_BYTES))


def _residues(hashes: np.ndarray) -> np.ndarray:
    return polynomial.reduce(np.ascontiguousarray(hashes[:, :2]))
