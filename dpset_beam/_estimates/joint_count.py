"""How many users have all of several items, or any of them.

A record's answers for different items are independent. So the product P of a user's debiased
answers has the mean 1 if the user has every item, and 0 otherwise. That mean is its own square,
so the mean of P² − P is the variance of P, whichever of the items the user has. Those who have
any item are those who do not lack all, and 1 minus a debiased answer is a debiased "lacks".
"""

import functools
import operator

import numpy as np
import pyarrow as pa

from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._estimates.intervals import INTERVAL, NOISE_TERMS, Noise, bounds
from dpset_beam._estimates.population import Population, Respondents
from dpset_beam._records.debiasing import Debiasing
from dpset_beam._warnings import warn


class JointCount:
    """Used like `Counts`.

    A group's row of a tally has the sums of x, of x² − x and of `Noise.terms`, where a user's x
    is P, or 1 − P for any of the items.
    """

    def __init__(self, catalogue: Catalogue, population: Population, any_of: bool) -> None:
        self._catalogue, self._population, self._any_of = catalogue, population, any_of

    def empty_tally(self) -> np.ndarray:
        return np.zeros((self._population.groups, 2 + NOISE_TERMS))

    def tally(self, asked: Respondents) -> np.ndarray:
        each, values = Debiasing(asked.records), np.empty(len(asked.users))
        for run, answers in self._catalogue.answers(asked):
            factors = each.apply(answers, asked.owners[run])
            values[run] = 1 - (1 - factors).prod(axis=1) if self._any_of else factors.prod(axis=1)
        noises = [Noise(each.absent, each.present, each.gains)] * self._catalogue.distinct
        noise = functools.reduce(operator.or_ if self._any_of else operator.and_, noises)
        columns = values, values**2 - values, *noise[asked.owners].terms()
        groups = self._population.groups
        return np.column_stack([np.bincount(asked.groups, values, groups) for values in columns])

    def result(self, tally: np.ndarray) -> pa.RecordBatch:
        estimates, observed, users = tally.T[:3]
        low, high = bounds(
            estimates, tally.T[2:], observed if self._catalogue.distinct > 1 else None
        )
        if users.any() and not np.any(high - low < users):
            warn("the interval is wider than the number of users; ask about fewer items")
        rows = pa.record_batch([estimates, low, high], schema=INTERVAL)
        return self._population.labelled(rows, np.arange(len(rows)))
