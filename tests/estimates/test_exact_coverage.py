"""The chance that an interval holds the truth, summed over every way that the answers can fall."""

import functools
import itertools
import operator

import numpy as np
import pytest
from scipy import signal, stats

from dpset_beam import Plan
from dpset_beam._estimates.intervals import Noise, bounds
from dpset_beam._estimates.window_answers import WindowAnswers

LEAST = 0.945
PLANS = [
    *(Plan(epsilon) for epsilon in (0.2, 1, 2, 3, 4, 5.56, 8, 12)),
    *(Plan(epsilon, bits=bits) for epsilon in (3, 8) for bits in (2, 4)),
]


def rates(plan):
    return plan.false_positive_rate, plan.false_negative_rate


def noise_of(plan):
    positives, negatives = rates(plan)
    gain = 1 / (1 - positives - negatives)
    variances = (rate * (1 - rate) * gain**2 for rate in (positives, negatives))
    return Noise(*variances, gain)


def sums_of(noise, users):
    return users * np.array(noise.terms())


def yeses(plan, asked, holders):
    """The chance of each number of yeses."""
    positives, negatives = rates(plan)
    return np.convolve(binomial(holders, 1 - negatives), binomial(asked - holders, positives))


@functools.cache
def binomial(trials, chance):
    return stats.binom.pmf(np.arange(trials + 1), trials, chance)


def estimates_of(plan, users):
    return (np.arange(users + 1) - users * plan.false_positive_rate) * noise_of(plan).step


def at_the_estimate(estimates, sums):
    """The usual normal interval plus half a user, which takes the variance at the estimate."""
    users, absent, present = sums[:3]
    share = np.clip(estimates / users, 0, 1)
    margin = 1.96 * np.sqrt(share * present + (1 - share) * absent) + 0.5
    return estimates - margin, estimates + margin


def least_coverage(plan, sizes, interval=bounds):
    least = 1
    for users in sizes:
        low, high = interval(estimates_of(plan, users), sums_of(noise_of(plan), users))
        for truth in range(users + 1):
            least = min(least, yeses(plan, users, truth) @ ((low <= truth) & (truth <= high)))
    return least


@pytest.mark.parametrize("plan", PLANS, ids=repr)
def test_counts_are_covered_for_every_size_up_to_200_and_every_truth(plan):
    assert least_coverage(plan, range(1, 201)) >= LEAST


def test_the_variance_at_the_estimate_is_caught():
    assert least_coverage(Plan(8, bits=2), [20], at_the_estimate) < 0.76
    assert least_coverage(Plan(1), [4], at_the_estimate) < 0.93


@pytest.mark.parametrize("plan", PLANS[:7] + PLANS[8:], ids=repr)
def test_large_groups_pay_at_most_3_percent(plan):
    """Where nearly all are holders, the usual interval of a lopsided plan is far too short."""
    estimates, sums = np.linspace(0, 9_500, 96), sums_of(noise_of(plan), 10_000)
    low, high = bounds(estimates, sums)
    usual_low, usual_high = at_the_estimate(estimates, sums)
    assert np.all(high - low <= 1.03 * (usual_high - usual_low))


@pytest.mark.parametrize(
    "plans",
    [
        (Plan(8, bits=2), Plan(8)),
        (Plan(1), Plan(5)),
        (Plan(0.1), Plan(3)),
        (Plan(3, bits=2), Plan(2)),
    ],
    ids=repr,
)
def test_mixed_plans_are_covered_whoever_the_holders_are(plans):
    for sizes in itertools.product((1, 3, 10, 30), repeat=2):
        estimates = np.add.outer(*map(estimates_of, plans, sizes))
        low, high = bounds(estimates, sum(map(sums_of, map(noise_of, plans), sizes)))
        for holders in itertools.product(*(range(size + 1) for size in sizes)):
            first, second = map(yeses, plans, sizes, holders)
            assert first @ ((low <= sum(holders)) & (sum(holders) <= high)) @ second >= LEAST


@pytest.mark.parametrize("plan", [Plan(1), Plan(3), Plan(5.56), Plan(8, bits=2)], ids=repr)
@pytest.mark.parametrize("join", [operator.and_, operator.or_])
def test_two_items_are_covered_whichever_of_them_the_users_have(plan, join):
    answers = np.array([[0, 0], [0, 1], [1, 1]])
    first, second = (answers.T - plan.false_positive_rate) * noise_of(plan).step
    values = first * second if join is operator.and_ else first + second - first * second
    noise = join(noise_of(plan), noise_of(plan))
    # The chances that a user with 0, 1 or 2 of the items adds to those with one yes, or with two.
    kinds = [
        np.array([[no, two], [one, 0]]) for no, one, two in (yeses(plan, 2, k) for k in range(3))
    ]
    for users in 1, 2, 4, 10, 20:
        ones, twos = np.indices((users + 1, users + 1))
        tallies = np.stack([users - ones - twos, ones, twos], -1)
        low, high = bounds(tallies @ values, sums_of(noise, users), tallies @ (values**2 - values))
        for having in itertools.combinations_with_replacement(range(3), users):
            chances = functools.reduce(signal.convolve2d, (kinds[k] for k in having))
            truth = sum(k == 2 if join is operator.and_ else k > 0 for k in having)
            assert chances[(low <= truth) & (truth <= high)].sum() >= LEAST


def window_of(plan, periods):
    """One user's answers about items for which 0, 1, 2 and more periods say yes."""
    answers = np.arange(periods)[:, None, None] < np.arange(periods + 1)
    values = (answers - plan.false_positive_rate) * noise_of(plan).step
    return WindowAnswers([0], None, ((each, [plan]) for each in values))


@pytest.mark.parametrize(
    ("plan", "periods"),
    [(Plan(5.56), 13), (Plan(6.99), 54), (Plan(3), 13), (Plan(2), 4), (Plan(8, bits=2), 13)],
    ids=repr,
)
def test_windows_are_covered_whether_holders_have_one_period_or_all(plan, periods):
    """The outcomes are too many to list, so this draws 20,000 of them, with a seed."""
    window, rng = window_of(plan, periods), np.random.default_rng(0)
    (values,), terms = window.debiased(), np.array(window.noise.terms())
    for users, having in itertools.product((1, 4, 20, 200, 5000), (1, periods)):
        for truth in {0, 1, users // 2, users - 1, users}:
            draws = rng.multinomial(truth, yeses(plan, periods, having), 20_000)
            draws += rng.multinomial(users - truth, yeses(plan, periods, 0), 20_000)
            low, high = bounds(draws @ values, users * terms)
            assert np.mean((low <= truth) & (truth <= high)) >= 0.94, (users, having, truth)
