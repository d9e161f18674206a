"""Turns answers into numbers whose mean is the truth: 1 if the user has the item, else 0."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpset_beam._errors import RecordError
from dpset_beam._records.header import Header
from dpset_beam._records.record_format import Records

# Records do harm if they multiply the variance of a count by more than this.
_HARMFUL = 4


class Debiasing:
    """For each header, the debiased answer: its `floor` for a no, and `gain` more for a yes.

    The variance of that is `absent` for an item outside the set, and `present` for one inside.
    A record that answers by a coin toss says nothing, so beside others it gets 0 for everything.
    """

    def __init__(self, headers: Sequence[Any]) -> None:
        positives = np.array([header.false_positive_rate for header in headers])
        negatives = np.array([header.false_negative_rate for header in headers])
        signal = 1 - positives - negatives
        if headers and np.all(signal <= 0):
            raise coin_toss()
        self.gains = 1 / np.where(signal > 0, signal, np.inf)
        self.floors = -positives * self.gains
        self.absent = positives * (1 - positives) * self.gains**2
        self.present = negatives * (1 - negatives) * self.gains**2

    def apply(self, answers: np.ndarray, labels: np.ndarray, dtype: type = float) -> np.ndarray:
        """Debiases some answers. `labels` gives the header of each, and is broadcast to them."""
        values: np.ndarray = np.multiply(answers, self.gains.astype(dtype)[labels], dtype=dtype)
        values += self.floors.astype(dtype)[labels]
        return values


def mixture_warning(records: Records, chosen: np.ndarray | slice = slice(None)) -> str | None:
    """Returns a warning if some of the chosen records are so noisy that they drown the others."""
    if len(records.headers) < 2 or min(map(_error_sum, records.headers)) >= 1:
        return None
    each, labels = Debiasing(records.headers), records.labels[chosen]
    variances = np.where(each.gains > 0, each.absent + each.present, np.inf)[labels]
    if not drowns_the_rest(variances):
        return None
    worst = np.arange(len(records))[chosen][variances.argmax()]
    header = records.headers[records.labels[worst]]
    harm = "widen every interval" if variances.max() < np.inf else "count as having no items"
    return (
        f"some records are far noisier than the rest, and {harm}. The worst are those with "
        f"epsilon {header.epsilon:.3g} and an error of {_error_sum(header) / 2:.1%}, such as that "
        f"of user {records.users[worst].as_py()!r}. Leave such users out of `users=`, or erase "
        "them with `dpset remove`; iterating over a Store gives each record's user and epsilon"
    )


def drowns_the_rest(variances: np.ndarray) -> bool:
    """Whether a few of some variances make their sum far larger than the median's would be."""
    useful = variances[(variances > 0) & (variances < np.inf)]
    usual = np.quantile(useful, 0.5, method="lower") if len(useful) else 1
    return bool(variances.sum() > _HARMFUL * usual * len(variances))


def _error_sum(header: Header) -> float:
    return header.false_positive_rate + header.false_negative_rate


def coin_toss() -> RecordError:
    return RecordError(
        "these records answer by a coin toss, so nothing can be estimated from them; "
        "encode at a larger epsilon"
    )
