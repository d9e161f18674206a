"""How t/q splits into layers, how wide each one is, and which t/q meets a tolerance best.

    t/q = 3/64, so the readings 000000, 000001 and 000010 answer yes

    bits 5-2   a run    every kept item reads 0                                 share 1
    bit 1      a fork   a third are made to read 0; half of the others do too   share 1/3
    bit 0      a run    the items that read 1 in the fork read 0                share 1/3

The forks are the bits that are set in t − 1, and the runs lie between them.
"""

import dataclasses
import functools
import math
import re
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from dpset_beam._calibration.lower_bounds import error_lower_bound
from dpset_beam._calibration.theorem import COIN, TRIVIAL, Calibration, budget_of, checked
from dpset_beam._calibration.widths import binomial_columns
from dpset_beam._errors import DpsetError

MAX_LAYERED_BITS = 32
# An adaptive plan is the one that is smallest for a set of this size.
_TYPICAL_ITEMS = 256
_EXTRA_BITS = 4
# Padding is about 1/within items; so many times that is worth a longer search.
_AMPLE_PADDING = 4
# Of one width's thresholds, the highest so many are tried. There are more only for a tolerance
# so tight that the failure bound uses it up, and then the highest have the most room.
_MOST_THRESHOLDS = 64
_MOST_MEAN_PADDING = 2**16


@dataclasses.dataclass(frozen=True)
class Layer:
    lowest_bit: int
    planes: int
    constrain: Fraction  # κ: the chance that an active item is made to read 0
    share: Fraction  # θ: the same for any kept item

    @property
    def is_fork(self) -> bool:
        return self.constrain < 1


@functools.lru_cache
def layers_of(bits: int, accept: int) -> tuple[Layer, ...]:
    """From the reading's highest bit down. `accept` is odd."""
    layers = []
    for part in _parts(bits, accept):
        left = 2 ** (bits - part.start())
        active = accept % left
        constrained = left - active if part[0] == "1" else active
        chances = Fraction(constrained, active), Fraction(constrained, accept)
        layers.append(Layer(bits - part.end(), len(part[0]), *chances))
    return tuple(layers)


def _parts(bits: int, accept: int) -> list[re.Match[str]]:
    return list(re.finditer("0+|1", f"{accept - 1:0{bits}b}"))


def layer_widths(calibration: Calibration, max_items: int | None, padded: np.ndarray) -> np.ndarray:
    """The bytes of a plane, with a row for each layer and a column for each padded count."""
    shares = [layer.share for layer in layers_of(calibration.bits, calibration.accept)]
    if max_items is None:
        return binomial_columns(padded, shares) // 8
    kept_shares = [calibration.keep * share for share in shares]
    return np.repeat(binomial_columns(np.array([max_items]), kept_shares) // 8, len(padded), axis=1)


def layered_bytes(calibration: Calibration, max_items: int | None, items: int) -> int:
    """The typical size of a solution: the planes, and the widths of all layers but the last."""
    padded = np.array([calibration.typical_padded(items)])
    widths = layer_widths(calibration, max_items, padded)[:, 0]
    planes = [layer.planes for layer in layers_of(calibration.bits, calibration.accept)]
    return int(widths @ planes + np.count_nonzero(varint_groups(widths[:-1])))


def varint_groups(values: np.ndarray) -> np.ndarray:
    """For each value, what is left of it at each byte of its varint; 0 beyond the last."""
    return values[:, None] >> np.arange(0, 35, 7)


def calibrate_layers(epsilon: float, within: float, max_items: int | None) -> Calibration:
    """The smallest solution whose error is at most (1 + within) times the least possible."""
    bound, adaptive = error_lower_bound(epsilon), max_items is None
    size = functools.cache(lambda candidate: layered_bytes(candidate, max_items, _TYPICAL_ITEMS))
    best, least_bits = None, 0
    for candidate in _candidates(epsilon, (1 + within) * bound, adaptive):
        least_bits = least_bits or candidate.bits
        # Just above ε = ln(2^r − 1), the first candidate leaves almost no ε to hide the size with,
        # and the next one has several more bits.
        is_overpadded = best is not None and best.mean_padding > _AMPLE_PADDING / within
        if candidate.bits > least_bits + _EXTRA_BITS * (1 + is_overpadded):
            break
        # Candidates come in order of bits and then of accept, which settles ties.
        best = min(best or candidate, candidate, key=size)
    if best:
        return checked(best, budget_of(epsilon, len(layers_of(best.bits, best.accept))))

    if (1 + within) * bound >= 0.5 or (least := _least_error(epsilon, adaptive)) == 0.5:
        return TRIVIAL
    needed = least / bound - 1 if bound else math.inf
    fix = (
        f"raise within to {1.1 * needed:.2g}, or leave it out"
        if needed < 0.8
        else "leave within out, and any pools, or lower epsilon"
    )
    raise DpsetError(
        f"at epsilon {epsilon:g} no plan comes within {100 * within:g}% of the least possible "
        f"error, {bound:.6g}; the best that layers reach is {least:.6g}, so {fix}"
    )


def _least_error(epsilon: float, adaptive: bool) -> float:
    floor = max(error_lower_bound(epsilon), 2.0**-MAX_LAYERED_BITS)
    for doubling in range(-16, 2):
        if found := list(_candidates(epsilon, floor * (1 + 2.0**doubling), adaptive)):
            return min(candidate.error for candidate in found)
    return TRIVIAL.error


def _candidates(epsilon: float, most_error: float, adaptive: bool) -> Iterator[Calibration]:
    """Each odd t and q that satisfy the theorem, beat a coin toss and err at most so often."""
    bound = error_lower_bound(epsilon)

    @functools.cache
    def coins(layers: int) -> tuple[int, Fraction]:
        """The least drop threshold, and the least γ·COIN·t/q that goes with it."""
        budget = budget_of(epsilon, layers)
        drop = math.ceil(COIN / budget)
        p = Fraction(drop, COIN)
        return drop, (1 - p) / (budget - p) * COIN if p < 1 else Fraction(0)

    for bits in range(2, MAX_LAYERED_BITS + 1):
        readings = 2**bits
        highest = math.floor(readings * min(most_error, 0.5))
        lowest = max(math.floor(readings * bound), highest - 2 * _MOST_THRESHOLDS)
        for accept in range(lowest | 1, highest + 1, 2):
            drop, scale = coins(len(_parts(bits, accept)))
            grow = -(-scale.numerator * readings // (scale.denominator * accept))
            if drop >= COIN or grow >= COIN:
                continue
            candidate = Calibration("layers", bits, readings, accept, drop, grow * adaptive)
            is_accurate = candidate.error <= most_error and candidate.error < 0.5
            if is_accurate and candidate.mean_padding <= _MOST_MEAN_PADDING:
                yield candidate
