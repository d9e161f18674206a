"""EstimateAudience: each user's probability of having one item."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._errors import DpsetError
from dpset_beam._estimates import audience
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._outputs import ORDER_KEY
from dpset_beam._transforms.batching.buffering import Buffered
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.estimate.asking import AskEveryRecord, Combine
from dpset_beam._transforms.graph import windows

# The list is ranked in pages of about this many users, each on one worker.
_PAGE_USERS = 2**18


class AudienceMember(NamedTuple):
    user: str
    probability: float


class EstimateAudience(AskEveryRecord):
    """Gives rows of `user` and the `probability` of having an item. It spends no privacy.

    Each window gets what `Store.audience` would give for its records.

    Args:
        item: A public item.
        key: A reference to the master key, as for `EncodeSets`.
        users: Considers only these, which pooled records need.
        top: Lists at most this many users, the likeliest.
        min_probability: Leaves out the users who are less likely than this.
        batched: Emits Arrow batches instead of rows.
    """

    def __init__(
        self,
        item: str | bytes | int,
        *,
        key: KeyReference = None,
        users: Ids | None = None,
        top: int | None = None,
        min_probability: float = 0.0,
        batched: bool = False,
    ) -> None:
        super().__init__(audience.as_list(item), key, batched, users)
        self._cut = audience.Cut(top, min_probability)
        self.with_output_types(pa.RecordBatch if batched else AudienceMember)

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        if windows.has_several_panes(records):
            raise DpsetError(
                "an audience needs all of a window's records at once; use the default trigger "
                "and no allowed lateness"
            )
        records, question = self._prepare(records)
        census = audience.Census()
        seen = records | Buffered(question.step(question.ask_all), Any)
        tally = beam.Map(lambda answers: (0, census.create([answers], range(1))))
        model = (
            seen | "Census" >> tally.with_output_types(tuple[int, Any]) | "Fit" >> Combine(census)
        )
        paged = beam.FlatMap(_pages, beam.pvalue.AsSingleton(model), self._cut)
        batches = (
            seen
            | "Look up" >> paged.with_output_types(tuple[int, pa.Table])
            | beam.GroupByKey()
            | "Rank" >> beam.FlatMap(_ranked, self._cut).with_output_types(pa.RecordBatch)
        )
        return self._as_asked(batches, AudienceMember)


def _pages(seen: Any, model: audience.Model, cut: audience.Cut) -> Iterator[tuple[int, pa.Table]]:
    listed = cut.best([model.probabilities(seen)])
    likelier, places = model.places(listed)
    if cut.top:  # One page, so that one worker can make the cut exact.
        yield 0, listed.filter(likelier < cut.top)
    else:
        for page, run in _spans.equal_runs(places // _PAGE_USERS):
            # A copy, since a slice would be shuffled with all of its table.
            yield page, listed.take(np.arange(run.start, run.stop))


def _ranked(page: tuple[int, Iterable[Any]], cut: audience.Cut) -> list[pa.RecordBatch]:
    listed = cut.best(page[1])
    count("users_listed", len(listed))
    count("expected_thousandths", round(1000 * listed["probability"].to_numpy().sum()))
    return listed.replace_schema_metadata({ORDER_KEY: f"{page[0]:016x}"}).to_batches()
