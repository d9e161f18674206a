"""Answers many queries at once, each in its own window."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.utils.windowed_value import WindowedValue

from dpset_beam._transforms.batching.rows import TABLES, Columns, with_member, with_members
from dpset_beam._transforms.counters import count

BATCH_QUERIES = 2**16
MAX_DELAY_SECONDS = 0.25
# Given users, items, and the element that each query came from, gives the answers.
Members = Callable[[pa.Array, pa.Array, np.ndarray], pa.BooleanArray]


def size_of(element: Any) -> int:
    return len(element) if isinstance(element, TABLES) else 1


def answer(
    queries: list[WindowedValue], columns: Columns, members: Members
) -> Iterator[WindowedValue]:
    """Every query with its answer added, through one call of `members`."""
    rows = [i for i, query in enumerate(queries) if not isinstance(query.value, TABLES)]
    tables = [i for i, query in enumerate(queries) if isinstance(query.value, TABLES)]
    ids = [columns.of_table(queries[i].value) for i in tables]
    if rows:
        ids.insert(0, columns.of_rows([columns.of_row(queries[i].value) for i in rows]))
    if not ids:
        return
    users, items = ids[0] if len(ids) == 1 else map(pa.concat_arrays, zip(*ids, strict=True))
    origins = np.repeat(rows + tables, [size_of(queries[i].value) for i in rows + tables])
    answers = members(users, items, origins)
    count("queries_answered", len(answers) - answers.null_count)
    count("queries_unanswered", answers.null_count)

    for i, member in zip(rows, answers[: len(rows)].to_pylist(), strict=True):
        yield queries[i].with_value(with_member(queries[i].value, member))
    at = len(rows)
    for i in tables:
        table = queries[i].value
        yield queries[i].with_value(with_members(table, answers[at : at + len(table)]))
        at += len(table)


class AnswerInBatches(beam.DoFn):
    """Holds queries until there are enough, the first has waited too long, or the bundle ends.

    The open bundle holds the watermark back, so an answer is never later than its query was.
    """

    def answers(self, queries: list[WindowedValue]) -> Iterable[WindowedValue]:
        raise NotImplementedError

    def start_bundle(self) -> None:
        self._held: list[WindowedValue] = []
        self._weight, self._deadline = 0, 0.0

    def hold(self, query: WindowedValue, extra_weight: int = 0) -> Iterable[WindowedValue]:
        if not self._held:
            self._deadline = time.monotonic() + MAX_DELAY_SECONDS
        self._held.append(query)
        self._weight += size_of(query.value) + extra_weight
        is_due = self._weight >= BATCH_QUERIES or time.monotonic() >= self._deadline
        return self.finish_bundle() if is_due else ()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        yield from self.answers(self._held)
        self.start_bundle()
