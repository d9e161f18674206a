"""Which counts stand out from the noise, once the number of them is allowed for."""

import math

import numpy as np

from dpset_beam._errors import checked_count

FALSE_DISCOVERY_RATE = 0.05


def checked_top(top: int | None) -> int | None:
    return None if top is None else checked_count("top", top)


def p_values(sums: np.ndarray, users: float, mean: float, variance: float) -> np.ndarray:
    """The chance of each sum of weighted yeses, or more, for an item that nobody has.

    One plan's yeses are binomial, whose tail is far longer than the normal's where few are
    expected. Those of mixed plans are taken for the scaled binomial of their mean and variance.
    """
    if not (users and mean):  # Coin tosses count as users who answer nothing.
        return np.ones(len(sums))
    weight = variance / mean + mean / users
    chance, reach = mean / weight / users, 40 + 10 * math.sqrt(variance) / weight
    yeses = np.arange(max(0, int(mean / weight - reach)), min(users, mean / weight + reach))
    ratios = (users - yeses) / (yeses + 1) * chance / (1 - chance)
    logs = np.cumsum(np.log([1, *ratios]))
    tails = np.cumsum(np.exp(logs - logs.max())[::-1])[::-1]
    return tails.take((np.rint(sums / weight) - yeses[0]).astype(np.int64), mode="clip") / tails[0]


def threshold(least_of_groups: np.ndarray) -> float:
    """Returns the adjusted p-value up to which a count stands out, given each group's least.

    Groups are first tested as wholes, and the rate shrinks with the share that passes (Benjamini
    and Bogomolov). Otherwise one in 20 groups that have nothing would get a list.
    """
    return FALSE_DISCOVERY_RATE * float(np.mean(adjusted(least_of_groups) <= FALSE_DISCOVERY_RATE))


def adjusted(p_values: np.ndarray) -> np.ndarray:
    """Returns the least false discovery rate at which each test passes, among those of its row.

    This is Benjamini and Hochberg's rule.
    """
    order, tests = np.argsort(-p_values), p_values.shape[-1]
    rates = np.take_along_axis(p_values, order, -1) * tests / np.arange(tests, 0, -1)
    return np.take_along_axis(np.minimum.accumulate(rates, axis=-1), np.argsort(order), -1)
