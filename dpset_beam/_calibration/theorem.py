"""From ε to the integers that the encoder uses, in exact arithmetic.

With drop chance p, t accepted readings out of q, a padding coin γ (1 when the size is fixed) and
a failure bound f, a release is ε-private whenever both of these hold (docs/design/proofs.md):

    p·(1 − f) >= e^−ε                       p + (1 − p)·(q/t)/γ <= e^ε·(1 − f)

Raising p or γ only helps both, so they are rounded up, and e^ε is rounded down.
"""

import dataclasses
import decimal
import math
from fractions import Fraction

from dpset_beam._calibration.lower_bounds import error_lower_bound
from dpset_beam._calibration.widths import FAILURE
from dpset_beam._limits import FIELD_PRIME

MAX_BITS = 16
# A coin of threshold c succeeds when a uniform 32-bit word is below c.
COIN = 2**32
# No plan improves beyond this ε, and spending less than allowed is safe.
_USEFUL_EPSILON = 64.0
_NEAR_ENOUGH = 1.05


@dataclasses.dataclass(frozen=True)
class Calibration:
    mechanism: str
    bits: int
    readings: int  # q
    accept: int  # t
    drop: int  # p·COIN
    grow: int = 0  # γ·COIN; 0 when the size is fixed

    @property
    def false_positive_rate(self) -> float:
        return self.accept / self.readings

    @property
    def false_negative_rate(self) -> float:
        return self.drop / COIN * (1 - self.false_positive_rate)

    @property
    def error(self) -> float:
        return max(self.false_positive_rate, self.false_negative_rate)

    @property
    def mean_padding(self) -> float:
        return self.grow / (COIN - self.grow)

    @property
    def keep(self) -> Fraction:
        return Fraction(COIN - self.drop, COIN)

    def typical_padded(self, items: int) -> int:
        """The mean count of kept items plus padding."""
        return round(items * (1 - self.drop / COIN) + self.mean_padding)


TRIVIAL = Calibration("trivial", bits=1, readings=2, accept=1, drop=COIN)


def calibrate_band(epsilon: float, *, adaptive: bool, bits: int | None) -> Calibration:
    """Chooses the fewest bits whose error is within 5% of the ideal, or else the least error.

    The ideal is the least possible error at the ε that is left once the size is hidden.
    """
    budget = budget_of(epsilon, systems=1)
    size_epsilon = min(0.03, epsilon / 10) if adaptive else 0.0
    size_cost = Fraction(COIN, math.ceil(math.exp(-size_epsilon) * COIN))
    ideal = error_lower_bound(epsilon) * math.exp(size_epsilon)

    best = TRIVIAL
    for width in [bits] if bits else range(1, MAX_BITS + 1):
        readings = 2**width
        below = math.floor(readings * ideal)
        for accept in sorted({min(max(t, 1), readings - 1) for t in (below, below + 1)}):
            drop = _least_drop(budget, Fraction(readings, accept) * size_cost)
            best = _better(best, Calibration("band", width, readings, accept, drop))
        if best is not TRIVIAL and best.error <= _NEAR_ENOUGH * ideal:
            break

    if adaptive and best is not TRIVIAL:
        # The size gets all of the budget that is left, which shortens the padding.
        p = Fraction(best.drop, COIN)
        least_gamma = (1 - p) * Fraction(best.readings, best.accept) / (budget - p)
        best = dataclasses.replace(best, grow=math.ceil(least_gamma * COIN))
    return checked(best, budget)


def calibrate_vandermonde(epsilon: float) -> Calibration:
    budget = budget_of(epsilon, systems=0)
    accept = math.ceil(FIELD_PRIME / (budget + 1))
    drop = _least_drop(budget, Fraction(FIELD_PRIME, accept))
    candidate = Calibration("vandermonde", 0, FIELD_PRIME, accept, drop)
    return checked(_better(TRIVIAL, candidate), budget)


def budget_of(epsilon: float, systems: int) -> Fraction:
    """e^ε·(1 − f), for an attempt that fails if any of so many band systems does."""
    return _exp_rounded_down(epsilon) * (1 - systems * Fraction(FAILURE))


def _least_drop(budget: Fraction, gain: Fraction) -> int:
    """The least threshold when keeping an item can make an output `gain` times likelier."""
    return math.ceil(max(1 / budget, (gain - budget) / (gain - 1)) * COIN)


def _better(best: Calibration, candidate: Calibration) -> Calibration:
    return candidate if candidate.drop < COIN and candidate.error < best.error else best


def checked(calibration: Calibration, budget: Fraction) -> Calibration:
    if calibration is TRIVIAL:
        return calibration
    p = Fraction(calibration.drop, COIN)
    gamma = Fraction(calibration.grow or COIN, COIN)
    gain = Fraction(calibration.readings, calibration.accept) / gamma
    if not (p * budget >= 1 and p + (1 - p) * gain <= budget and calibration.grow < COIN):
        raise AssertionError(f"{calibration} breaks the privacy theorem")
    return calibration


def _exp_rounded_down(epsilon: float) -> Fraction:
    context = decimal.Context(prec=40)
    nearest = context.exp(decimal.Decimal(min(epsilon, _USEFUL_EPSILON)))
    return Fraction(context.next_minus(nearest))
