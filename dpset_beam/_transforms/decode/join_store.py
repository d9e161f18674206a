"""Joins queries, bounded or not, against a store. It needs no window and no side input."""

import copy
import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.util import ReshufflePerKey
from apache_beam.utils.windowed_value import WindowedValue

from dpset_beam._ids.plain import plain_id
from dpset_beam._ids.queries import Cleaning
from dpset_beam._store.generation import Generation
from dpset_beam._transforms.batching.rows import TABLES, Columns, with_member
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.decode.answering import AnswerInBatches, answer
from dpset_beam._transforms.decode.routing import by_partition, stamp, unstamp
from dpset_beam._transforms.decode.worker_store import WorkerStore
from dpset_beam._transforms.graph.beam_internals import with_windowing

# Each partition is served under this many keys, so that one busy user does not tie up one worker.
_SPREAD = 4
_turns = itertools.count()
# What loading adds to a record's compressed bytes. It errs high, since each worker of a job that
# is not routed loads the whole store.
_LOADED_BYTES_A_RECORD = 256


def join_store(
    queries: beam.PCollection, store: WorkerStore, columns: Columns
) -> tuple[beam.PCollection, beam.DoFn]:
    """The queries, moved to where their partitions will be, and the step that answers them."""
    manifest = store.manifest
    if manifest.size + _LOADED_BYTES_A_RECORD * manifest.records > store.cache_bytes:
        route = beam.FlatMap(
            _route, dataclasses.replace(columns, pools=manifest.pools), len(manifest.partitions)
        )
        routed = (
            queries
            | "Route" >> route.with_output_types(tuple[int, Any])
            | beam.WindowInto(beam.window.GlobalWindows())  # Where no query is dropped as late.
            | ReshufflePerKey()
            | "Restore" >> beam.Map(lambda keyed: unstamp(keyed[1])).with_output_types(Any)
        )
        return with_windowing(routed, queries.windowing), _AnswerFromStore(columns, store)
    return queries, (_AnswerAtOnce if store.follows else _AnswerFromStore)(columns, store)


def _route(
    element: Any,
    columns: Columns,
    partitions: int,
    timestamp: Any = beam.DoFn.TimestampParam,
    window: Any = beam.DoFn.WindowParam,
) -> Iterator[tuple[int, Any]]:
    for partition, part in by_partition(element, columns, partitions):
        yield partition * _SPREAD + next(_turns) % _SPREAD, stamp(part, timestamp, window)


class _AnswerFromStore(AnswerInBatches):
    def __init__(self, columns: Columns, store: WorkerStore) -> None:
        super().__init__()
        self._shared = store
        # An overwrite may change how ids are cleaned.
        self._cleaned: dict[Cleaning, Columns] = {}
        for cleaning in "trimmed", "exact", None:
            ids: Any = copy.copy(columns.ids)
            ids.cleaning = cleaning
            self._cleaned[ids.cleaning] = dataclasses.replace(columns, ids=ids)

    def setup(self) -> None:
        self._store = self._shared.open()

    def process(
        self,
        element: Any,
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
        pane: Any = beam.DoFn.PaneInfoParam,
    ) -> Iterable[WindowedValue]:
        return self.hold(WindowedValue(element, timestamp, (window,), pane))

    def answers(self, queries: list[WindowedValue]) -> Iterable[WindowedValue]:
        def from_generation(snapshot: Generation) -> list[WindowedValue]:
            columns = self._cleaned[snapshot.ids.cleaning]
            return list(answer(queries, columns, lambda *ids: snapshot.members(*ids[:2])))

        return self._store.ask(from_generation)


class _AnswerAtOnce(_AnswerFromStore):
    """Holds nothing back: it may share its bundle with a source that waits for ever."""

    def process(self, query: Any) -> Iterator[Any]:  # type: ignore[override]
        columns = self._cleaned[self._store.snapshot.ids.cleaning]
        user, item = (None, None) if isinstance(query, TABLES) else columns.of_row(query)[:2]
        if (name := plain_id(user)) and (data := plain_id(item)):
            member = self._store.ask(lambda snapshot: snapshot.contains(name, data))
            count("queries_unanswered" if member is None else "queries_answered", 1)
            yield with_member(query, member)
        else:
            for answered in self.answers([WindowedValue(query, 0, ())]):
                yield answered.value
