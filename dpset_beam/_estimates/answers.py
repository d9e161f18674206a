"""Answers about a catalogue, which is all that an estimate knows of records."""

import dataclasses
import functools

import numpy as np
import pyarrow as pa

from dpset_beam._estimates import set_sizes
from dpset_beam._estimates.intervals import Noise
from dpset_beam._records.debiasing import Debiasing
from dpset_beam._records.header import Header


@dataclasses.dataclass(frozen=True, repr=False)
class Answers:
    """Some users' answers: `members` has a row for each user, and a column for each item.

    The users are in order of their `groups`. The record that answered for user i has the settings
    headers[labels[i]], and its length suggests a set of sizes[i] items.
    """

    users: pa.Array
    groups: np.ndarray
    members: np.ndarray
    headers: list[Header]
    labels: np.ndarray
    sizes: np.ndarray

    @functools.cached_property
    def _debiasing(self) -> Debiasing:
        return Debiasing(self.headers)

    @property
    def noise(self) -> Noise:
        """How each user's debiased answers err."""
        each = self._debiasing
        return Noise(each.absent, each.present, each.gains)[self.labels]

    @property
    def floors(self) -> np.ndarray:
        """Each user's debiased answer for a no."""
        return self._debiasing.floors[self.labels]

    @property
    def traits(self) -> list[np.ndarray]:
        """What an audience's model sees of each user: padding, error rates and record width."""
        plans = [
            (set_sizes.padding_growth(each), each.false_positive_rate, each.false_negative_rate)
            for each in self.headers
        ]
        return [*np.array(plans)[self.labels].T, set_sizes.rounded_widths(self.sizes)]

    def debiased(self, dtype: type = float) -> np.ndarray:
        """Returns a number for each answer, whose mean is 1 if the user has the item, else 0."""
        return self._debiasing.apply(self.members, self.labels[:, None], dtype)

    def sums(self, rows: slice) -> np.ndarray:
        """Returns, for each item, the sum of `debiased` over some users."""
        each, members, labels = self._debiasing, self.members[rows], self.labels[rows]
        if len(self.headers) > 1:
            return each.gains[labels] @ members + each.floors[labels].sum()
        return each.gains * members.sum(axis=0, dtype=np.int32) + each.floors * len(members)
