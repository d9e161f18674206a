"""The layered mechanism: band systems that each fix some bits of a reading, from the highest down.

An item is *active* while its reading has matched that of the largest accepted value. A layer
constrains active items only, and a fork only some of those, so later layers are narrow.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._calibration.layers import (
    MAX_LAYERED_BITS,
    Layer,
    layer_widths,
    layers_of,
    varint_groups,
)
from dpset_beam._ids.conversion import from_buffers
from dpset_beam._kernels import band, solver
from dpset_beam._mechanisms.band import Band
from dpset_beam._mechanisms.mechanism import Solutions
from dpset_beam._mechanisms.noise import Noise
from dpset_beam._mechanisms.sets import Sets, chosen_of, joined


class Layers(Band):
    name, number, valid_bits = "layers", 4, range(1, MAX_LAYERED_BITS + 1)

    def widths(self, padded: np.ndarray) -> np.ndarray:
        """A row for each layer. No width may depend on how many items its layer really gets."""
        return layer_widths(self.calibration, self.max_items, padded)

    def attempt(
        self, sets: Sets, row_keys: np.ndarray, noise: Noise
    ) -> tuple[pa.LargeBinaryArray, np.ndarray]:
        layers = layers_of(self.calibration.bits, self.calibration.accept)
        active, counts, all_widths = self._kept_rows(sets, row_keys, noise)
        planes, all_solved = [], np.ones(len(sets), bool)
        for number, (layer, widths) in enumerate(zip(layers, all_widths, strict=True)):
            drawn = noise.for_layer(number)
            if layer.is_fork:
                constrained = _chosen(active, counts, drawn.coins(counts, layer.constrain))
                data, solved = _solve(layer, *constrained, widths, drawn)
                # Constrained items read 0 and are done. So are the free ones that happen to.
                reads_one = _read_back(layer, active, counts, widths, data)
                active, counts = _chosen(active, counts, reads_one)
            else:
                data, solved = _solve(layer, active, counts, widths, drawn)
            all_solved &= solved
            planes.append(from_buffers(data, _spans.bounds_of(widths * layer.planes)))

        # Each layer follows its width, except the last, which takes the rest of the solution.
        stated, parts = from_buffers(*_varints(all_widths.ravel())), []
        for number, layer_planes in enumerate(planes[:-1]):
            parts += [stated.slice(number * len(sets), len(sets)), layer_planes]
        return joined(*parts, planes[-1]), all_solved

    @classmethod
    def allows(cls, bits: int, accept: int) -> bool:
        return super().allows(bits, accept) and accept % 2 == 1

    @classmethod
    def fits(cls, solutions: Solutions) -> Any:
        return cls.columns(solutions) > 0

    @classmethod
    def columns(cls, solutions: Solutions) -> np.ndarray:
        """Those of the first layer, which in any useful plan constrains every kept item."""
        bits, accept, data, starts, sizes = solutions
        spans = np.array(starts, ndmin=1), np.array(sizes, ndmin=1)
        return 8 * band.first_widths(data, *spans, bits, cls.cuts(bits, accept))

    @classmethod
    def cuts(cls, bits: int, accept: int) -> int:
        return sum(1 << layer.lowest_bit for layer in layers_of(bits, accept))


def _solve(
    layer: Layer, rows: np.ndarray, counts: np.ndarray, widths: np.ndarray, noise: Noise
) -> tuple[np.ndarray, np.ndarray]:
    """Makes the rows read 0 in all of the layer's planes. With no rows, the planes are noise."""
    zeros, free = np.zeros(len(rows), np.uint32), noise.free_bytes(widths * layer.planes)
    bounds = _spans.bounds_of(counts)
    return solver.solve(rows, zeros, bounds, widths, layer.planes, free, layer.lowest_bit)


def _read_back(
    fork: Layer, rows: np.ndarray, counts: np.ndarray, widths: np.ndarray, data: np.ndarray
) -> np.ndarray:
    """Whether each row reads 1 in the fork's plane."""
    bit = fork.lowest_bit
    shapes = band.shapes(_spans.bounds_of(widths)[:-1], widths, bit + 1, 1, 1 << bit)
    return band.read(rows, _spans.owners_of(counts), shapes, band.with_spare(data), True) != 0


def _chosen(
    rows: np.ndarray, counts: np.ndarray, is_chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Some of the rows, in the same order, and each user's count of them."""
    chosen, counts = chosen_of(_spans.bounds_of(counts), is_chosen)
    return rows.take(chosen, axis=0), counts


def _varints(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positive numbers as protobuf writes them, joined, and their bounds."""
    groups = varint_groups(values)
    data = (groups & 0x7F | (groups > 0x7F) << 7).astype(np.uint8)
    return data[groups > 0], _spans.bounds_of(np.count_nonzero(groups, axis=1))
