"""Turns answers into numbers whose mean is the truth: 1 if the user has the item, else 0."""

import numpy as np

from dpset_beam._errors import RecordError
from dpset_beam._records.record_format import Records


class Debiasing:
    """For each record, the offset and gain of the debiased answer, (answer − offset)·gain.

    Its variance is `absent` for an item outside the set, and `present` for one inside.
    """

    def __init__(self, records: Records) -> None:
        positives = records.each("false_positive_rate")
        negatives = records.each("false_negative_rate")
        signal = 1 - positives - negatives
        if np.any(signal <= 0):
            raise coin_toss()
        self.offsets, self.gains = positives, 1 / signal
        self.absent = positives * (1 - positives) * self.gains**2
        self.present = negatives * (1 - negatives) * self.gains**2

    def apply(self, answers: np.ndarray, run: slice, dtype: type = np.float64) -> np.ndarray:
        """The debiased values of answers that have a row for each record of a run."""
        values: np.ndarray = answers.astype(dtype)
        values -= self.offsets[run, None].astype(dtype)
        values *= self.gains[run, None].astype(dtype)
        return values


def coin_toss() -> RecordError:
    return RecordError(
        "these records answer by a coin toss, so nothing can be estimated from them; "
        "encode at a larger epsilon"
    )
