"""How many users have all of several items, or any of them.

A record's answers for different items are independent. So the product P of a user's debiased
answers has the mean 1 if the user has every item, and 0 otherwise. That mean is its own square,
so the mean of P² − P is the variance of P, whichever of the items the user has. Those who have
any item are those who do not lack all, and 1 minus a debiased answer is a debiased "lacks".
"""

import numpy as np
import pyarrow as pa

from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._estimates.intervals import INTERVAL, margins
from dpset_beam._estimates.population import Population, Respondents
from dpset_beam._records.debiasing import Debiasing
from dpset_beam._warnings import warn


class JointCount:
    """Used like `Counts`.

    A group's row of a tally has its users, the sum of P and its variance, and the variance if
    every user's P had the mean 1.
    """

    def __init__(self, catalogue: Catalogue, population: Population, any_of: bool) -> None:
        self._catalogue, self._population, self._any_of = catalogue, population, any_of

    def empty_tally(self) -> np.ndarray:
        return np.zeros((self._population.groups, 4))

    def tally(self, asked: Respondents) -> np.ndarray:
        each, products = Debiasing(asked.records), np.empty(len(asked.users))
        for run, answers in self._catalogue.answers(asked):
            factors = each.apply(answers, asked.owners[run])
            products[run] = (1 - factors if self._any_of else factors).prod(axis=1)
        noise = (each.absent if self._any_of else each.present)[asked.owners]
        most = (1 + noise) ** self._catalogue.distinct - 1
        columns = None, products, products**2 - products, most
        groups = self._population.groups
        return np.column_stack([np.bincount(asked.groups, values, groups) for values in columns])

    def result(self, tally: np.ndarray) -> pa.RecordBatch:
        users, sums, variances, most = tally.T
        # One user whose P has the mean 1 is far noisier than the rest, and may have gone unseen.
        one = most / users.clip(1)
        variances = np.maximum(variances, one)
        low, high = sums - margins(variances), sums + margins(variances, one)
        if users.any() and not np.any(high - low < users):
            warn("the interval is wider than the number of users; ask about fewer items")
        columns = [users - sums, users - high, users - low] if self._any_of else [sums, low, high]
        rows = pa.record_batch(columns, schema=INTERVAL)
        return self._population.labelled(rows, np.arange(len(rows)))
