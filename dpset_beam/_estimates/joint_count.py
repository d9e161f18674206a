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

from dpset_beam._estimates.answers import Answers
from dpset_beam._estimates.combiner import Combiner, add_by_row
from dpset_beam._estimates.intervals import INTERVAL, NOISE_TERMS, bounds
from dpset_beam._estimates.question import Question
from dpset_beam._warnings import warn


class JointCount(Combiner):
    """Counts the users of each group who have all of the items, or any of them.

    A row of a tally has the sums of x, of x² − x and of `Noise.terms`. A user's x is P for all of
    the items, and 1 − P for any of them.
    """

    def __init__(self, question: Question, any_of: bool) -> None:
        super().__init__(question, 2 + NOISE_TERMS)
        self._any_of = any_of

    def _add(self, tally: np.ndarray, answers: Answers, rows: np.ndarray) -> None:
        factors = answers.debiased()
        values = 1 - (1 - factors).prod(axis=1) if self._any_of else factors.prod(axis=1)
        noises = [answers.noise] * self.catalogue.distinct
        noise = functools.reduce(operator.or_ if self._any_of else operator.and_, noises)
        add_by_row(tally, rows, [values, values**2 - values, *noise.terms()])

    def compute(self, total: np.ndarray, page: range) -> np.ndarray:
        return total

    def finish(self, results: list[np.ndarray]) -> pa.RecordBatch:
        sums = np.concatenate(results).T
        estimates, observed, users = sums[:3]
        low, high = bounds(estimates, sums[2:], observed if self.catalogue.distinct > 1 else None)
        if users.any() and not np.any(high - low < users):
            warn("the interval is wider than the number of users; ask about fewer items")
        rows = pa.record_batch([estimates, low, high], schema=INTERVAL)
        return self.population.labelled(rows, np.arange(len(rows)))
