"""What the transforms that ask every record about some items have in common."""

import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import apache_beam as beam

from dpset_beam._errors import DpsetError
from dpset_beam._estimates.answers import Answers
from dpset_beam._estimates.catalogue import Catalogue, checked_items
from dpset_beam._estimates.population import Population, check_found, checked_list
from dpset_beam._estimates.question import Question
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.routing import Routing, routing_of
from dpset_beam._ids.secret_keys import KeyReference, checked_reference, resolved_key
from dpset_beam._records.record_format import Records
from dpset_beam._store.snapshot import DEFAULT_CACHE_BYTES
from dpset_beam._store.window_snapshot import WindowPart
from dpset_beam._transforms.batching.in_process import block_type
from dpset_beam._transforms.batching.record_batches import BufferRecords, MapRecords
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.decode.worker_store import WorkerStore
from dpset_beam._transforms.estimate.distinct_users import DistinctUsers
from dpset_beam._transforms.graph import context, gates, guards, windows
from dpset_beam._transforms.io.read_encodings import TimelinePart, WindowSource

_held = weakref.WeakValueDictionary[int, Population]()


class AskEveryRecord(beam.PTransform):
    """The base of the transforms that put a catalogue to every record.

    It checks its arguments at once, and cleans their ids once it has seen the records' source.
    """

    def __init__(
        self,
        items: Ids,
        key: KeyReference,
        batched: bool,
        users: Ids | None,
        by: Iterable[Any] | None = None,
    ) -> None:
        super().__init__()
        self._items, self._key = checked_items(items), checked_reference(key)
        self._listed, self._batched = checked_list(users, by), batched

    def _prepare(
        self, records: beam.PCollection, *, distinct: bool = True
    ) -> tuple[beam.PCollection, "WorkerQuestion"]:
        """Returns the records to ask, which are one per user if `distinct`, and the question."""
        guards.guard(records.pipeline, keys=(self._key,))
        source = context.of(records.pipeline).records.get(records)
        kind = _WindowQuestion if isinstance(source, WindowSource) else WorkerQuestion
        question = kind(records, self._items, self._listed, self._key)
        checks_user_list = question.population.listed and question.is_one_batch
        if distinct or checks_user_list:
            records |= DistinctUsers()
        if checks_user_list:
            find = beam.ParDo(question.step(question.find)).with_output_types(tuple[int, int])
            checked = records | "Find users" >> find | gates.CheckTotals(question.check, (0, 0))
            if source is None:  # A pool may be missing, and then nothing may come out.
                records = gates.after(records, "Checked", checked)
        return records, question

    def _as_asked(self, batches: beam.PCollection, row_type: type) -> beam.PCollection:
        if self._batched:
            return batches
        rows = beam.FlatMap(lambda batch: [row_type(**row) for row in batch.to_pylist()])
        return batches | "Rows" >> rows.with_output_types(row_type)


class _HeldPopulation(Population):
    """A population that pickles as a ticket, since Beam compresses a list anew for each step."""

    def __reduce__(self) -> tuple[Any, ...]:
        _held[id(self)] = self
        return _redeemed, (id(self),)


def _redeemed(ticket: int) -> Population:
    return _held[ticket]


class WorkerQuestion(Question):
    """A question that travels to workers. It fetches the key when the first records arrive."""

    def __init__(
        self, records: beam.PCollection, items: Ids, listed: Any, key: KeyReference
    ) -> None:
        facts, cleaning = context.facts_of(records), context.ids_of(records)
        is_in_process = block_type(records.pipeline) is not bytes
        population = (_HeldPopulation if is_in_process else Population)(listed, QueryIds(cleaning))
        truncates = any(release.truncate for release in facts)
        super().__init__(Catalogue(items, cleaning), population, truncates=truncates)
        self.is_one_batch = windows.is_one_batch(records)
        self._pools = max(release.pools or 0 for release in facts)
        self._check_routing(routing_of(self._pools))
        self._reference = key
        self._key: bytes | None = None

    def step(self, handle: Callable[[Any], Iterable[Any]], timed: bool = False) -> beam.DoFn:
        """Returns a step that hands `handle` what `ask` takes. `timed` is for a row per record."""
        return (MapRecords if timed else BufferRecords)(handle)

    def ask(
        self, records: Records, pages: Iterable[range] = (range(1),)
    ) -> Iterator[tuple[range, Iterator[Answers]]]:
        """Yields each page with its answers. Call it once per batch, since it counts the users."""
        self._check_routing(records.routing)
        self._key = self._key or resolved_key(self._reference)
        asked = self.population.among(records)
        count("records_queried", asked.distinct)
        for page in pages:
            yield page, self.answers(asked.of_groups(page), self._key)

    def ask_all(self, records: Records) -> Iterator[Answers]:
        """Yields the answers of a population that has no groups."""
        for _, answers in self.ask(records):
            yield from answers

    def find(self, records: Records) -> list[tuple[int, int]]:
        """Returns how many listed users some records answer for, and their number of pools."""
        return [(self.population.among(records).distinct, records.routing.pools)]

    def check(self, found: int, pools: int) -> None:
        """Accounts for the listed users, given the totals of `find`."""
        missing = self.population.listed - found
        check_found(found, missing, routing_of(pools or self._pools))
        count("users_without_record", missing)

    def _check_routing(self, routing: Routing) -> None:
        self.population.check_routing(routing)
        if not (routing.knows_users or self.is_one_batch):
            raise DpsetError(
                "pooled records answer only all together; give them as a bounded collection in the "
                "global window"
            )


class _WindowQuestion(WorkerQuestion):
    """A question for a timeline's window, which is asked in parts and not in batches of records."""

    def __init__(self, parts: beam.PCollection, items: Ids, listed: Any, key: KeyReference) -> None:
        super().__init__(parts, items, listed, key)
        source: Any = context.of(parts.pipeline).records[parts]
        self._store = WorkerStore(
            source.directory, source.manifest, key, DEFAULT_CACHE_BYTES, spills=True
        )

    def step(self, handle: Callable[[Any], Iterable[Any]], timed: bool = False) -> beam.DoFn:
        return _AskParts(self._store, self.population, handle)

    def ask(self, part: Any, pages: Iterable[range] = (range(1),)) -> Iterator[tuple[range, Any]]:
        count("records_queried", part.distinct)
        return ((page, part.answers(self, page)) for page in pages)

    def find(self, part: Any) -> list[tuple[int, int]]:
        return [(part.distinct, 0)]


class _AskParts(beam.DoFn):
    def __init__(self, store: WorkerStore, population: Population, handle: Any) -> None:
        self._store, self._population, self._handle = store, population, handle

    def setup(self) -> None:
        self._live: Any = self._store.open()

    def process(self, part: TimelinePart) -> Iterator[Any]:
        yield from self._handle(WindowPart(self._live.snapshot, self._population, part.number))


@beam.ptransform_fn
def Combine(tallies: beam.PCollection, combiner: Any) -> beam.PCollection:
    """Runs a combiner on (first group of a page, tally) pairs, and gives each window's result."""
    pages = {page.start: page for page in combiner.pages}

    def finish(computed: dict[int, Any]) -> Any:
        for first in pages.keys() - computed.keys():  # No record reached such a page.
            computed[first] = combiner.compute(combiner.create((), pages[first]), pages[first])
        return combiner.finish([computed[first] for first in pages])

    gather = beam.CombineGlobally(beam.combiners.ToDictCombineFn())
    return (
        tallies
        | "Merge" >> beam.CombinePerKey(combiner.merge)
        | "Compute" >> beam.MapTuple(lambda at, total: (at, combiner.compute(total, pages[at])))
        | "Gather" >> (gather if windows.is_one_batch(tallies) else gather.without_defaults())
        | "Finish" >> beam.Map(finish)
    )
