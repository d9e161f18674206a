"""MembershipFeatures: each record's answers over a catalogue."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from dpset_beam._estimates import features
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.positions import check_order
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._records.record_format import Records
from dpset_beam._transforms.batching.buffering import Buffered
from dpset_beam._transforms.estimate.asking import AskEveryRecord


class MembershipFeatures(AskEveryRecord):
    """Gives each record's answers over a catalogue, as (user, NumPy vector). It spends no privacy.

    Args:
        items: The catalogue, which must be public. Entry i of each vector is for items[i].
        key: A reference to the master key, as for `EncodeSets`.
        users: Gives vectors only for these, as pooled records need, timed at their window's end.
        debias: Gives float32 values whose mean is the true 0 or 1, instead of uint8 answers.
        batched: Emits Arrow batches with the columns `user` and `features` instead.
    """

    def __init__(
        self,
        items: Ids,
        *,
        key: KeyReference = None,
        users: Ids | None = None,
        debias: bool = False,
        batched: bool = False,
    ) -> None:
        super().__init__(items, key, batched, users)
        check_order(items)
        self._debias = debias
        self._output_type: Any = pa.RecordBatch if batched else tuple[str, np.ndarray]
        self.with_output_types(self._output_type)

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        records, question = self._prepare(records, distinct=False)
        debias, batched = self._debias, self._batched

        def rows(some: Records) -> Iterator[Any]:
            for answers in question.ask_all(some):
                matrix = features.vectors(question.catalogue, answers, debias=debias)
                if batched:
                    yield features.as_batch(answers.users, matrix)
                else:
                    yield from zip(answers.users.to_pylist(), matrix, strict=True)

        # With a list, rows are no longer one for each record, so they cannot keep its time.
        step = question.step(rows, timed=not question.population.listed)
        return records | Buffered(step, self._output_type)
