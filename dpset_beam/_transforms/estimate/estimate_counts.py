"""EstimateCounts and its kin: sums of debiased answers over each window's records."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa

from dpset_beam._estimates.combiner import Combiner
from dpset_beam._estimates.counts import Counts
from dpset_beam._estimates.joint_count import JointCount
from dpset_beam._estimates.question import Question
from dpset_beam._estimates.top_lists import checked_top
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._records.record_format import Records
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.estimate.asking import AskEveryRecord, Combine


class ItemCount(NamedTuple):
    item: Any
    estimate: float
    low: float
    high: float


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float


class _Sum(AskEveryRecord):
    _row_type: type = Interval
    _any_of = False

    def __init__(
        self,
        items: Ids,
        *,
        key: KeyReference = None,
        users: Ids | None = None,
        by: Iterable[Any] | None = None,
        batched: bool = False,
    ) -> None:
        super().__init__(items, key, batched, users, by)
        self._row_type = self._row_type if by is None else beam.Row
        self.with_output_types(pa.RecordBatch if batched else self._row_type)

    def _combiner(self, question: Question) -> Combiner:
        return JointCount(question, self._any_of)

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        records, question = self._prepare(records)
        combiner = self._combiner(question)

        def tally(some: Records) -> Iterator[tuple[int, Any]]:
            for page, answers in question.ask(some, combiner.pages):
                yield page.start, combiner.create(answers, page)

        batches = (
            records
            | "Tally" >> beam.ParDo(question.step(tally)).with_output_types(tuple[int, Any])
            | "Add" >> Combine(combiner).with_output_types(pa.RecordBatch)
        )
        return self._as_asked(batches, self._row_type)


def _count_tests(tested: int, standing_out: int) -> None:
    count("counts_tested", tested)
    count("counts_standing_out", standing_out)


class EstimateCounts(_Sum):
    """Estimates how many users have each item, in each window. It spends no privacy.

    It emits a row of `item`, `estimate`, `low` and `high` for each item. The estimate is unbiased,
    so it can be negative, and low to high is a 95% interval. Truncated sets make it too low.

    Args:
        items: The catalogue, which must be public.
        key: A reference to the master key, as for `EncodeSets`.
        users: Counts only among these, which pooled records need. The list is part of the job.
        by: A label for each of `users`. Each label gets rows of its own, as their `group`.
        top: Gives at most this many items a group: the largest that stand out from the noise.
        batched: Emits the rows as one Arrow batch instead.
    """

    _row_type = ItemCount

    def __init__(
        self,
        items: Ids,
        *,
        key: KeyReference = None,
        users: Ids | None = None,
        by: Iterable[Any] | None = None,
        top: int | None = None,
        batched: bool = False,
    ) -> None:
        super().__init__(items, key=key, users=users, by=by, batched=batched)
        self._top = checked_top(top)

    def _combiner(self, question: Question) -> Combiner:
        return Counts(question, self._top, _count_tests)


class EstimateJointCount(_Sum):
    """Estimates how many users have all of the items, in each window. It spends no privacy.

    It takes the arguments of `EstimateCounts` but `top`, and emits one row, or one for each
    `group`, of an unbiased `estimate` and a 95% interval from `low` to `high`.
    """


class EstimateAnyCount(_Sum):
    """Estimates how many users have at least one of the items, as `EstimateJointCount` does all."""

    _any_of = True
