"""How many users have all of several items.

A record's answers for different items are independent. So the product P of a user's debiased
answers has the mean 1 if the user has every item, and 0 otherwise. That mean is its own square,
so the mean of P² − P is the variance of P, whichever of the items the user has.
"""

import numpy as np
import pyarrow as pa

from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._estimates.counts import INTERVAL, intervals
from dpset_beam._records.debiasing import Debiasing
from dpset_beam._records.record_format import Records


class JointCount:
    """Used like `Counts`. A tally holds the estimate, its variance, and the least that can be."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self.empty_tally = np.zeros(3)

    def tally(self, records: Records, key: bytes | None) -> np.ndarray:
        debiasing, products = Debiasing(records), np.empty(len(records))
        for run, answers in self._catalogue.answers(records, key):
            products[run] = debiasing.apply(answers, run).prod(axis=1)
        least = np.minimum(debiasing.absent, debiasing.present) ** self._catalogue.distinct
        return np.array([products.sum(), np.sum(products**2 - products), least.sum()])

    def result(self, tally: np.ndarray) -> pa.RecordBatch:
        estimate, variance, least = tally[:, None]
        return pa.record_batch(intervals(estimate, np.maximum(variance, least)), schema=INTERVAL)
