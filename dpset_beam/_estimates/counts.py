"""How many users have each item: the sum of their debiased answers."""

import dataclasses
from typing import Self

import numpy as np
import pyarrow as pa

from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._plans.forecast import NORMAL_95
from dpset_beam._records.debiasing import Debiasing
from dpset_beam._records.record_format import Records

INTERVAL = pa.schema(dict.fromkeys(("estimate", "low", "high"), pa.float64()))


@dataclasses.dataclass(frozen=True, repr=False)
class Tally:
    """Sums over some users. The variances are those of an item that none or all of them have."""

    users: int
    estimates: np.ndarray
    absent: float
    present: float

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.users + other.users,
            self.estimates + other.estimates,
            self.absent + other.absent,
            self.present + other.present,
        )


class Counts:
    """Tally any parts of the records, add those to `empty_tally`, and ask for the `result`."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self.empty_tally = Tally(0, np.zeros(catalogue.distinct), 0.0, 0.0)

    def tally(self, records: Records, key: bytes | None) -> Tally:
        debiasing = Debiasing(records)
        gains = debiasing.gains
        estimates = np.full(self._catalogue.distinct, -np.sum(debiasing.offsets * gains))
        for run, answers in self._catalogue.answers(records, key):
            if np.ptp(gains[run]) == 0:
                estimates += gains[run][0] * answers.sum(axis=0, dtype=np.int32)
            else:
                estimates += gains[run] @ answers
        return Tally(len(records), estimates, debiasing.absent.sum(), debiasing.present.sum())

    def result(self, tally: Tally) -> pa.RecordBatch:
        estimates = self._catalogue.as_listed(tally.estimates)
        share = np.clip(estimates / max(tally.users, 1), 0, 1)
        variances = share * tally.present + (1 - share) * tally.absent
        names = self._catalogue.names
        return pa.record_batch([names, *intervals(estimates, variances)], schema=schema(names))


def schema(names: pa.Array) -> pa.Schema:
    return INTERVAL.insert(0, pa.field("item", names.type))


def intervals(estimates: np.ndarray, variances: np.ndarray) -> list[np.ndarray]:
    """The columns of `INTERVAL`: 95%, by the normal approximation."""
    margins = NORMAL_95 * np.sqrt(variances)
    return [estimates, estimates - margins, estimates + margins]
