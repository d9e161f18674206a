"""Turns answers into numbers whose mean is the truth: 1 if the user has the item, else 0."""

import numpy as np

from dpset_beam._errors import RecordError
from dpset_beam._records.header import Header


class Debiasing:
    """For each header, the debiased answer: its `floor` for a no, and `gain` more for a yes.

    The variance of that is `absent` for an item outside the set, and `present` for one inside.
    """

    def __init__(self, headers: list[Header]) -> None:
        positives = np.array([header.false_positive_rate for header in headers])
        negatives = np.array([header.false_negative_rate for header in headers])
        signal = 1 - positives - negatives
        if np.any(signal <= 0):
            raise coin_toss()
        self.gains = 1 / signal
        self.floors = -positives * self.gains
        self.absent = positives * (1 - positives) * self.gains**2
        self.present = negatives * (1 - negatives) * self.gains**2

    def apply(self, answers: np.ndarray, labels: np.ndarray, dtype: type = float) -> np.ndarray:
        """Debiases some answers. `labels` gives the header of each, and is broadcast to them."""
        values: np.ndarray = np.multiply(answers, self.gains.astype(dtype)[labels], dtype=dtype)
        values += self.floors.astype(dtype)[labels]
        return values


def coin_toss() -> RecordError:
    return RecordError(
        "these records answer by a coin toss, so nothing can be estimated from them; "
        "encode at a larger epsilon"
    )
