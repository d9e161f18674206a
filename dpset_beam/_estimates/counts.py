"""How many users have each item: the sum of their debiased answers."""

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._estimates import top_lists
from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._estimates.intervals import INTERVAL, NOISE_TERMS, Noise, bounds
from dpset_beam._estimates.population import Population, Respondents
from dpset_beam._records.debiasing import Debiasing

_MOMENTS = 1 + NOISE_TERMS


class Counts:
    """Tally any parts of the records, add those to `empty_tally`, and ask for the `result`.

    A tally has a row for each group: the weighted yeses to expect for an item that nobody has,
    the sums of `Noise.terms`, and then each item's weighted yeses.
    """

    def __init__(self, catalogue: Catalogue, population: Population, top: int | None) -> None:
        self._catalogue, self._population, self._top = catalogue, population, top

    def empty_tally(self) -> np.ndarray:
        return np.zeros((self._population.groups, _MOMENTS + self._catalogue.distinct))

    def tally(self, asked: Respondents) -> np.ndarray:
        each, tally = Debiasing(asked.records), self.empty_tally()
        moments = each.offsets * each.gains, *Noise(each.absent, each.present, each.gains).terms()
        for column, values in enumerate(moments):
            tally[:, column] = np.bincount(asked.groups, values[asked.owners], len(tally))
        for run, answers in self._catalogue.answers(asked):
            gains = each.gains[asked.owners[run]]
            for group, rows in _spans.equal_runs(asked.groups[run]):
                if np.ptp(own := gains[rows]) == 0:
                    tally[group, _MOMENTS:] += own[0] * answers[rows].sum(axis=0, dtype=np.int32)
                else:
                    tally[group, _MOMENTS:] += own @ answers[rows]
        return tally

    def standing_out(self, tally: np.ndarray) -> np.ndarray:
        """Whether each group's count of each distinct item is more than noise."""
        chances = [top_lists.p_values(row[_MOMENTS:], *row[[1, 0, 2]]) for row in tally]
        return top_lists.discoveries(np.array(chances))

    def result(self, tally: np.ndarray) -> pa.RecordBatch:
        estimates, names = tally[:, _MOMENTS:] - tally[:, :1], self._catalogue.names
        if self._top:
            stands_out, names = self.standing_out(tally), self._catalogue.distinct_names
            # Rounded, so that the order in which tallies were added breaks no tie.
            ranked = np.argsort(-estimates.round(6), kind="stable")[:, : self._top]
            groups, ranks = np.nonzero(np.take_along_axis(stands_out, ranked, 1))
            items = ranked[groups, ranks]
            estimates, sums = estimates[groups, items], tally[groups, 1:_MOMENTS].T
        else:
            estimates, sums = self._catalogue.as_listed(estimates), tally.T[1:_MOMENTS, :, None]
            groups, items = np.indices(estimates.shape).reshape(2, -1)
        columns = [names.take(items), *map(np.ravel, (estimates, *bounds(estimates, sums)))]
        return self._population.labelled(pa.record_batch(columns, schema=schema(names)), groups)


def schema(names: pa.Array) -> pa.Schema:
    return INTERVAL.insert(0, pa.field("item", names.type))
