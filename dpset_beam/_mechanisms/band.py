"""The band mechanism: one linear system over GF(2), in which each kept item reads its target."""

from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._calibration.sizes import band_widths
from dpset_beam._calibration.theorem import MAX_BITS
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import from_buffers
from dpset_beam._kernels import band, solver
from dpset_beam._mechanisms.mechanism import Mechanism, Queries, Solutions
from dpset_beam._mechanisms.noise import Noise
from dpset_beam._mechanisms.sets import Sets


class Band(Mechanism):
    name, number, valid_bits = "band", 2, range(1, MAX_BITS + 1)

    def widths(self, padded: np.ndarray) -> np.ndarray:
        return band_widths(self.calibration, self.max_items, padded)

    def attempt(
        self, sets: Sets, row_keys: np.ndarray, noise: Noise
    ) -> tuple[pa.LargeBinaryArray, np.ndarray]:
        bits, accept = self.calibration.bits, self.calibration.accept
        rows, counts, widths = self._kept_rows(sets, row_keys, noise)
        sizes = widths * bits
        targets, free = noise.targets(counts, accept), noise.free_bytes(sizes)
        data, solved = solver.solve(rows, targets, _spans.bounds_of(counts), widths, bits, free)
        return from_buffers(data, _spans.bounds_of(sizes)), solved

    def _kept_rows(
        self, sets: Sets, row_keys: np.ndarray, noise: Noise
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Drops and pads: the rows of the kept items, each user's count of them, and the widths."""
        kept, counts = noise.keep(sets.bounds, self.calibration.drop)
        rows = hashing.rows(row_keys, _spans.owners_of(counts), sets.digests, kept)
        return rows, counts, self.widths(counts + noise.padding(self.calibration.grow))

    @classmethod
    def fits(cls, solutions: Solutions) -> Any:
        return (solutions.sizes > 0) & (solutions.sizes % solutions.bits == 0)

    @classmethod
    def columns(cls, solutions: Solutions) -> np.ndarray:
        return 8 * solutions.sizes // solutions.bits

    @classmethod
    def cuts(cls, bits: int, accept: int) -> int:
        return 1

    @classmethod
    def read(cls, queries: Queries, *, whole: bool) -> np.ndarray:
        return band.read(queries.rows, queries.owners, queries.shapes, queries.data, whole)
