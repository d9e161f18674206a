"""How many users have each item: the sum of their debiased answers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._estimates import top_lists
from dpset_beam._estimates.answers import Answers
from dpset_beam._estimates.combiner import Combiner, add_by_row
from dpset_beam._estimates.intervals import INTERVAL, NOISE_TERMS, bounds
from dpset_beam._estimates.question import Question

_MOMENTS = 1 + NOISE_TERMS


class _Page(NamedTuple):
    """A page's rows, with the adjusted p-values that say which counts stand out from the noise."""

    rows: pa.RecordBatch
    of_rows: np.ndarray
    least_of_groups: np.ndarray
    small: np.ndarray  # Of all counts, listed or not, if they are to be reported.


class Counts(Combiner):
    """Counts each item in each group.

    A row of a tally has the sums of the users' floors and of their `Noise.terms`, and then each
    item's estimate. `report` is told how many counts there are, and how many stand out.
    """

    def __init__(
        self, question: Question, top: int | None, report: Callable[[int, int], None] | None = None
    ) -> None:
        super().__init__(question, _MOMENTS + question.catalogue.distinct)
        self._top, self._report = top, report

    def _add(self, tally: np.ndarray, answers: Answers, rows: np.ndarray) -> None:
        add_by_row(tally, rows, [answers.floors, *answers.noise.terms()])
        for row, users in _spans.equal_runs(rows):
            tally[row, _MOMENTS:] += answers.sums(users)

    def compute(self, total: np.ndarray, page: range) -> _Page:
        estimates, names = total[:, _MOMENTS:], self.catalogue.names
        is_tested = self._top or self._report
        adjusted = _adjusted_p_values(total) if is_tested else np.ones((len(page), 1))
        if self._top:
            names = self.catalogue.distinct_names
            # Rounded, so that the order in which tallies were added breaks no tie.
            ranked = np.argsort(-estimates.round(6), kind="stable")[:, : self._top]
            groups, items = np.arange(len(page)).repeat(ranked.shape[1]), ranked.ravel()
            estimates, of_rows = np.take_along_axis(estimates, ranked, 1), adjusted[groups, items]
        else:
            estimates, of_rows = self.catalogue.as_listed(estimates), np.empty(0)
            groups, items = np.indices(estimates.shape).reshape(2, -1)
        low, high = bounds(estimates, total.T[1:_MOMENTS, :, None])
        columns = [names.take(items), *map(np.ravel, (estimates, low, high))]
        rows = pa.record_batch(columns, schema=schema(names))
        small = adjusted[adjusted <= (top_lists.FALSE_DISCOVERY_RATE if self._report else -1)]
        rows = self.population.labelled(rows, page.start + groups)
        return _Page(rows, of_rows, adjusted.min(axis=1), small)

    def finish(self, results: list[_Page]) -> pa.RecordBatch:
        limit = top_lists.threshold(np.concatenate([page.least_of_groups for page in results]))
        if self._report:
            standing_out = sum(np.count_nonzero(page.small <= limit) for page in results)
            self._report(self.population.groups * self.catalogue.distinct, int(standing_out))
        return pa.concat_batches(
            page.rows.filter(page.of_rows <= limit) if self._top else page.rows for page in results
        )


def schema(names: pa.Array) -> pa.Schema:
    return INTERVAL.insert(0, pa.field("item", names.type))


def _adjusted_p_values(total: np.ndarray) -> np.ndarray:
    chances = np.empty_like(total[:, _MOMENTS:])
    for group, row in enumerate(total):
        floor, users, variance = row[:3]
        chances[group] = top_lists.p_values(row[_MOMENTS:] - floor, users, -floor, variance)
    return top_lists.adjusted(chances)
