"""What a plan's error rates mean for those who use the answers."""

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from dpset_beam._plans.plan import Plan

# A 95% interval reaches this many standard deviations either way.
NORMAL_95 = statistics.NormalDist().inv_cdf(0.975)
# The logarithm of a variance that no population outweighs.
_HOPELESS_GROWTH = 40


def highest_rates(plans: Iterable[Any]) -> tuple[float, float]:
    """The highest false-positive and false-negative rate among some plans or records' settings."""
    rates = [(plan.false_positive_rate, plan.false_negative_rate) for plan in plans] or [(0, 0)]
    return max(rate for rate, _ in rates), max(rate for _, rate in rates)


def joined_rates(rates: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The false-positive and false-negative rate of "any period answers yes", from each period's.

    The second is that of a pair in one period alone, which is the likeliest to be missed.
    """
    all_no = math.prod(1 - positives for positives, _ in rates)
    missed = max(negatives * (all_no / (1 - positives)) for positives, negatives in rates)
    return 1 - all_no, missed


def window_rates(plan: Plan, periods: int) -> tuple[float, float]:
    """`joined_rates` for so many periods of one plan."""
    own = plan.false_positive_rate, plan.false_negative_rate
    return own if periods == 1 else joined_rates([own] * periods)


def precision(plan: Plan, prevalence: float, periods: int = 1) -> float:
    """The chance that a yes is right, for an item that this share of the users have."""
    positives, negatives = window_rates(plan, periods)
    right = prevalence * (1 - negatives)
    return right / (right + (1 - prevalence) * positives)


def count_margin(plan: Plan, prevalence: float, population: int, periods: int = 1) -> float | None:
    """Half the width of a count's 95% interval, or None if answers are no better than guesses."""
    positives, negatives = plan.false_positive_rate, plan.false_negative_rate
    if (signal := 1 - positives - negatives) <= 0:
        return None
    absent, present = (rate * (1 - rate) / signal**2 for rate in (positives, negatives))
    # Each period that lacks the pair multiplies the noise.
    if (growth := (periods - 1) * math.log1p(absent)) > _HOPELESS_GROWTH:
        return None
    lacking = math.expm1(growth + math.log1p(absent))
    noise = prevalence * present * math.exp(growth) + (1 - prevalence) * lacking
    return NORMAL_95 * math.sqrt(population * noise)


def whole_set_epsilon(plan: Plan) -> float | None:
    """What protects any two sets, given a roster. An adaptive size has no such figure."""
    return None if plan.max_items is None else 2 * plan.max_items * plan.epsilon
