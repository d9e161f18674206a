"""95% intervals for a number of users, which hold in small groups and where errors are rare.

An estimate adds up one value per user, whose mean is 1 for a holder and 0 for anyone else. Its
interval has every number of holders that a score test accepts. As in Wilson's interval, each
number is tested with the variance that it would have itself, not with that of the estimate.
"""

import dataclasses

import numpy as np
import pyarrow as pa

from dpset_beam._plans.forecast import NORMAL_95

INTERVAL = pa.schema(dict.fromkeys(("estimate", "low", "high"), pa.float64()))
# How many arrays `Noise.terms` gives.
NOISE_TERMS = 5
# By Chebyshev's inequality, any law has 95% of its weight within this many standard deviations.
_CHEBYSHEV_95 = 0.05**-0.5
# Errors come whole, so a margin adds about half of one. With a little more than half, it reaches
# one whole error once that has a chance of about 5%.
_STEP_SHARE = 0.55


@dataclasses.dataclass(frozen=True)
class Noise:
    """How each user's value errs. Independent values combine with `&`, `|` and `~`.

    The variance is at most `absent` if the truth is 0, and at most `present` if it is 1. One wrong
    answer moves the value by about `step`.
    """

    absent: np.ndarray
    present: np.ndarray
    step: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Noise":
        return Noise(self.absent[rows], self.present[rows], self.step[rows])

    def __invert__(self) -> "Noise":
        """The noise of 1 − x."""
        return Noise(self.present, self.absent, self.step)

    def __and__(self, other: "Noise") -> "Noise":
        """The noise of x·y. Its truth is 0 in three ways, of which this takes the noisiest."""
        absent = np.maximum(
            self.absent * np.maximum(other.absent, 1 + other.present),
            other.absent * (1 + self.present),
        )
        present = self.present + other.present + self.present * other.present
        return Noise(absent, present, np.maximum(self.step, other.step))

    def __or__(self, other: "Noise") -> "Noise":
        """The noise of 1 − (1 − x)·(1 − y)."""
        return ~(~self & ~other)

    def terms(self) -> list[np.ndarray]:
        """What `bounds` needs summed over each group's users. The first term counts them."""
        gaps, both = self.present - self.absent, self.present + self.absent
        return [np.ones_like(gaps), self.absent, self.present, gaps**2, self.step * both]


def bounds(
    estimates: np.ndarray, sums: np.ndarray, observed: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The low and the high end of each estimate's interval.

    Args:
        estimates: Sums of the users' values x.
        sums: The sums of `Noise.terms` along the first axis. Each broadcasts to `estimates`.
        observed: Sums of x·(x − 1), whose mean is the variance. Give them where x combines several
            answers, since `Noise` is then only a loose bound.
    """
    users, absent, present, gaps, steps = sums
    users, slack = np.maximum(users, 1), _STEP_SHARE * steps / np.maximum(absent + present, 1e-300)
    if observed is None:
        # Where plans are mixed, the holders may be the noisiest users. By Cauchy and Schwarz's
        # inequality, that adds at most spread·√(share·(1 − share)) to the variance.
        spread = np.sqrt(np.maximum(users * gaps - (present - absent) ** 2, 0))
        reach = slack + NORMAL_95 * np.sqrt(np.maximum(absent, present) + spread / 2)
        share = np.clip(0.5, (estimates - reach) / users, (estimates + reach) / users).clip(0, 1)
        at_0 = absent + spread * np.sqrt(share * (1 - share))
        down = up = _Variance(at_0, (present - absent) / users, users)
    else:
        # One noisy user may have gone unseen, and each user who changes sides adds variance.
        seen = np.maximum(observed, np.maximum(absent, present) / users)
        holders = estimates.clip(0, users)
        down, up = (
            _Variance(seen - slope * holders, slope, users, least=seen)
            for slope in (-absent / users, present / users)
        )
    return estimates - down.margin(estimates, -1, slack), estimates + up.margin(estimates, 1, slack)


@dataclasses.dataclass(frozen=True)
class _Variance:
    """An estimate's variance if c of the `users` are holders: `at_0` + `slope`·c, or `least`."""

    at_0: np.ndarray
    slope: np.ndarray
    users: np.ndarray
    least: np.ndarray | float = 0

    def margin(self, estimates: np.ndarray, side: int, slack: np.ndarray) -> np.ndarray:
        """How far the truth may lie above each estimate (`side` 1) or below it (−1)."""
        normal = slack + self._reach(estimates + side * slack, side, NORMAL_95)
        # Chebyshev's margin is the smaller where hardly any error is expected.
        return np.minimum(normal, self._reach(estimates, side, _CHEBYSHEV_95))

    def _reach(self, start: np.ndarray, side: int, deviations: float) -> np.ndarray:
        """Solves (c − start)² = deviations²·variance(c), and returns the distance to c."""
        shift = deviations**2 * self.slope / 2
        square = shift**2 + deviations**2 * (self.at_0 + self.slope * start)
        end = (start + shift + side * np.sqrt(square.clip(0))).clip(0, self.users)
        return deviations * np.sqrt(np.maximum(self.at_0 + self.slope * end, self.least))
