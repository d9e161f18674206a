"""What our transforms tell each other through a pipeline's graph: one object for each pipeline.

How rows were cleaned and records made is read from the graph and never from the elements, because
it is published in the manifest and so may not depend on which rows there were.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Container, Iterator

import apache_beam as beam

from dpset_beam._filesystem import publishing
from dpset_beam._ids.queries import Cleaning
from dpset_beam._release import committing
from dpset_beam._release.ledger import Account
from dpset_beam._release.release import Release
from dpset_beam._release.roles import JobPath
from dpset_beam._release.timeline_output import TimelineOutput
from dpset_beam._store.directory import StoreFolder
from dpset_beam._store.manifest import ReleaseFacts, agreed
from dpset_beam._transforms.graph.beam_internals import inputs_of, inputs_through

Sink = publishing.File | publishing.Folder | TimelineOutput
KEEP_ELEMENTS = (beam.Filter, beam.Flatten, beam.WindowInto, beam.Reshuffle, beam.Partition)


@dataclasses.dataclass(frozen=True)
class RowSource:
    """Of the rows that our reader emits."""

    ids: Cleaning
    # Batches of `RowCounts`, each with the `warning` that came first.
    reports: tuple[beam.PCollection, ...]
    rejects: beam.PCollection
    asked_for_batches: bool = False
    has_times: bool = False


@dataclasses.dataclass(frozen=True)
class RecordSource:
    """Of records that we made or read, and so need not check again."""

    facts: tuple[ReleaseFacts, ...] = (ReleaseFacts(),)
    charge: beam.PCollection | None = None
    # Batches of each `user` with the number of `pairs`, which is not private.
    sizes: beam.PCollection | None = None
    release: Release | None = None
    # Arrays of the users who have opted out.
    excluded: beam.PCollection | None = None
    # For the stand-in that an `EncodeSets` with periods gives: builds the release and its writing.
    write_periods: Callable[..., beam.PCollection] | None = None

    @property
    def is_strict(self) -> bool:
        return self.release is not None and self.release.strict


@dataclasses.dataclass
class Context:
    paths: list[JobPath] = dataclasses.field(default_factory=list)
    # One for each release that has a ledger, and None once that release is skipped.
    accounts: list[Account | None] = dataclasses.field(default_factory=list)
    # The steps that charge those accounts. They run even if the release that made them is skipped.
    shared: list[beam.PCollection] = dataclasses.field(default_factory=list)
    # The records that `skip_existing` leaves unwritten, and the checks that wait to see which.
    unwritten: set[beam.PCollection] = dataclasses.field(default_factory=set)
    postponed: list[Callable[[], None]] = dataclasses.field(default_factory=list)
    rows: dict[beam.PCollection, RowSource] = dataclasses.field(default_factory=dict)
    records: dict[beam.PCollection, RecordSource] = dataclasses.field(default_factory=dict)
    # By the name under which each sink stages its files.
    sinks: dict[str, Sink] = dataclasses.field(default_factory=dict)

    def new_job(self, sink: Sink, name: str | None = None) -> str:
        self.sinks[job := name or publishing.new_job()] = sink
        return job

    def discard_staged(self) -> None:
        """Removes the unpublished records and raw rows of a failed job, and no other job's."""
        for job, sink in self.sinks.items():
            if isinstance(sink, StoreFolder):
                committing.discard(sink.path, job)
                continue
            with contextlib.suppress(OSError):  # The job's own failure is the one to report.
                sink.discard(job)


def of(pipeline: beam.Pipeline) -> Context:
    return vars(pipeline).setdefault("dpset_context", Context())


def row_sources(rows: beam.PCollection) -> list[RowSource]:
    """Our readers that these rows may come from, through any steps and side inputs."""
    known = of(rows.pipeline).rows
    found = origins(rows, lambda pcoll: inputs_of(pcoll, with_sides=True), known)
    return [known[origin] for origin in found if origin in known]


def cleaning_of(rows: beam.PCollection) -> Cleaning:
    """Rows are exact unless our reader trimmed them. A step after it might change their ids."""
    known, kinds = of(rows.pipeline).rows, set[Cleaning]()
    for origin in origins(rows, lambda pcoll: inputs_through(pcoll, *KEEP_ELEMENTS), known):
        is_exact = all(source.ids == "exact" for source in row_sources(origin))
        kinds.add("exact" if is_exact else known[origin].ids if origin in known else None)
    return kinds.pop() if len(kinds) == 1 else None


def record_sources(records: beam.PCollection) -> list[RecordSource]:
    """Steps may drop or regroup records but cannot alter one, so any may lie in between."""
    known = of(records.pipeline).records
    return [known.get(origin, RecordSource()) for origin in origins(records, inputs_of, known)]


def facts_of(records: beam.PCollection) -> tuple[ReleaseFacts, ...]:
    return tuple(dict.fromkeys(fact for each in record_sources(records) for fact in each.facts))


def ids_of(records: beam.PCollection) -> Cleaning:
    """How the ids behind all these records were cleaned, if that is known and the same for all."""
    return agreed(facts_of(records), "ids")


def origins(
    start: beam.PCollection,
    upstream: Callable[[beam.PCollection], list[beam.PCollection]],
    known: Container[beam.PCollection] = (),
) -> Iterator[beam.PCollection]:
    """Walks upstream, and yields once each collection that is known or has nothing above it."""
    seen, pending = set(), [start]
    while pending:
        if (pcoll := pending.pop()) not in seen:
            seen.add(pcoll)
            if pcoll not in known and (above := upstream(pcoll)):
                pending += reversed(above)
            else:
                yield pcoll
