"""The form that every count takes, which `Store` and Beam both run.

A count makes a tally of any part of the answers, merges tallies in any order, and computes its
rows from the total. Many groups are counted a *page* at a time, so that no tally is large.
"""

import abc
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam._estimates.answers import Answers
from dpset_beam._estimates.question import Question

_CELLS_A_PAGE = 2**21


class Combiner(abc.ABC):
    """Sums over each group's users. A tally is a matrix with a row for each group of a page."""

    def __init__(self, question: Question, width: int) -> None:
        self.catalogue, self.population = question.catalogue, question.population
        self._width = width
        groups, size = range(self.population.groups), max(1, _CELLS_A_PAGE // width)
        self.pages = [groups[first : first + size] for first in groups[::size]]

    def create(self, answers: Iterable[Answers], page: range) -> np.ndarray:
        """Makes the tally of some answers, whose users are all in the page's groups."""
        tally = np.zeros((len(page), self._width))
        for some in answers:
            self._add(tally, some, some.groups - page.start)
        return tally

    def merge(self, tallies: Iterable[np.ndarray]) -> np.ndarray:
        return sum(tallies)  # type: ignore[return-value]

    @abc.abstractmethod
    def compute(self, total: np.ndarray, page: range) -> Any:
        """Returns the result for one page, from the tally of all its answers."""

    @abc.abstractmethod
    def finish(self, results: list[Any]) -> pa.RecordBatch:
        """Returns the rows of the estimate, from the result for each page in order."""

    @abc.abstractmethod
    def _add(self, tally: np.ndarray, answers: Answers, rows: np.ndarray) -> None:
        """Adds each user's answers to that user's row of a tally."""


def add_by_row(tally: np.ndarray, rows: np.ndarray, columns: Iterable[np.ndarray]) -> None:
    """Adds each user's value to that user's row, in each of a tally's first columns."""
    for column, values in enumerate(columns):
        tally[:, column] += np.bincount(rows, values, len(tally))
