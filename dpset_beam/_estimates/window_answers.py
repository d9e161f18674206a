"""The answers of several periods, joined into those of "in any of them"."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam._estimates.intervals import Noise
from dpset_beam._plans.forecast import highest_rates
from dpset_beam._records.debiasing import Debiasing


class WindowAnswers:
    """Stands in for `Answers`. It is made from each period's debiased answers d, and settings.

    Periods have independent noise, so 1 − ∏(1 − d) has the mean 1 if the user has the item in any
    of them, and 0 otherwise. A user who has no record in a period has d = 0 and no noise there.
    """

    def __init__(
        self, users: pa.Array, groups: np.ndarray, periods: Iterable[tuple[np.ndarray, Any]]
    ) -> None:
        self.users, self.groups = users, groups
        self.members: Any = False
        self._lacks: Any = 1.0
        zeros = np.zeros(len(users))
        noise, all_no, missed, after_no = Noise(zeros, zeros, zeros), 1 + zeros, zeros, 1 + zeros
        for values, settings in periods:
            self.members |= values > 0
            self._lacks *= 1 - values
            # A period that mixes plans is taken to be as noisy as its noisiest.
            each, has_record = Debiasing(settings), values[:, 0] != 0
            absent, present, gain, drop = (
                has_record * np.max(figures, initial=0)
                for figures in (each.absent, each.present, each.gains, -each.floors)
            )
            noise |= Noise(absent, present, gain)
            after_no *= 1 + drop
            positives, negatives = np.outer(highest_rates(settings), has_record)
            missed = np.maximum(missed * (1 - positives), negatives * all_no)
            all_no *= 1 - positives
        self.floors = 1 - after_no
        # One wrong answer is multiplied by every other period's no.
        self.noise = Noise(noise.absent, noise.present, noise.step * after_no)
        # An audience's model learns nothing from the records' lengths, as with pools.
        self.traits = [zeros + 0.5, 1 - all_no, missed, np.zeros(len(users), np.int64)]

    def debiased(self, dtype: type = float) -> np.ndarray:
        return np.asarray(1 - self._lacks, dtype)

    def sums(self, rows: slice) -> np.ndarray:
        return np.asarray((1 - self._lacks[rows]).sum(axis=0))
