"""How large a solution is. A plan needs only this of its mechanism, and so loads no Numba."""

import numpy as np

from dpset_beam._calibration.layers import layered_bytes, layers_of
from dpset_beam._calibration.theorem import Calibration
from dpset_beam._calibration.widths import columns, fixed_columns
from dpset_beam._limits import COEFFICIENT_BYTES


def band_widths(calibration: Calibration, max_items: int | None, padded: np.ndarray) -> np.ndarray:
    """The bytes of a plane for each user, given the count of kept items plus padding."""
    if calibration.mechanism == "trivial":
        return np.zeros_like(padded)
    if max_items is None:
        return columns(padded) // 8
    return np.full_like(padded, fixed_columns(max_items, float(calibration.keep)) // 8)


def solution_bytes(calibration: Calibration, max_items: int | None, items: int) -> int:
    """The typical size of the solution of a set of so many items."""
    if calibration.mechanism == "vandermonde":
        return COEFFICIENT_BYTES * (max_items or 0)
    if calibration.mechanism == "layers":
        return layered_bytes(calibration, max_items, items)
    padded = np.array([calibration.typical_padded(items)])
    return int(band_widths(calibration, max_items, padded)[0]) * calibration.bits


def bits_an_item(calibration: Calibration) -> float:
    if calibration.mechanism != "layers":
        return calibration.bits
    layers = layers_of(calibration.bits, calibration.accept)
    return float(sum(layer.planes * layer.share for layer in layers))
