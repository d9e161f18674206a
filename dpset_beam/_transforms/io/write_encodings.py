"""WriteEncodings: records to a store."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import apache_beam as beam

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError, StoreError
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._store import adding, partition
from dpset_beam._store.directory import (
    StoreFolder,
    check_mode,
    check_writable,
    checked_manifest,
    writable_state,
)
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._store.writer import Part, Writer
from dpset_beam._transforms.batching import blocks
from dpset_beam._transforms.batching.record_batches import partition_records
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import guards, provenance, spending, windows
from dpset_beam._transforms.io.staged import new_job

_Block = tuple[int, bytes]
_Group = tuple[int, Iterable[bytes]]


@beam.typehints.with_output_types(str)
class WriteEncodings(beam.PTransform):
    """Writes a store of one record a user, and emits its path once it is complete.

    The input holds `SetEncoding` messages, their bytes, or Arrow batches with an `encoding` column.
    If the job fails, nothing new reads as a store, and an older one stays whole. It fails if
    another job writes the store first. The counter `records_written` counts the new records.

    Args:
        directory: A new or empty directory that every worker sees, as a path or a URL.
        overwrite: Replaces a store that is there. A second release of the same items spends ε
            again. Only the store's own files are ever deleted.
        append: Adds the users whom the store lacks, and leaves every other record as it is. The
            store must exist, and have the same key. The counter `users_passed_over` counts those
            whom it had already; their new records are written nowhere.
        wait_for: Collections that must be complete before anything is written. A step that raises
            on the way to one of them stops the release.
    """

    def __init__(
        self,
        directory: _filesystem.PathLike,
        *,
        overwrite: bool = False,
        append: bool = False,
        wait_for: Sequence[beam.PCollection] = (),
    ) -> None:
        super().__init__()
        check_mode(overwrite=overwrite, append=append)
        self._use = JobPath("the new store", Role.NEW_STORE, directory)
        self._directory, self._overwrite, self._append = self._use.path, overwrite, append
        self._wait_for = tuple(wait_for)

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        pipeline, directory = records.pipeline, self._directory
        guards.guard(pipeline, self._use)
        if not windows.is_one_batch(records):
            raise DpsetError(
                "a store holds one record a user, so it takes a bounded input in the global window "
                "with the default trigger; send windowed records to a sink of your own"
            )
        facts = provenance.releases_of(records)
        expected = None if guards.only_builds(pipeline) else self._check(facts)
        job = new_job(pipeline, StoreFolder(directory))
        begun = (
            pipeline
            | "Start" >> beam.Impulse()
            | "Check directory"
            >> beam.Map(_begin, directory, job, self._overwrite, self._append, facts, expected)
        )
        if gates := [beam.pvalue.AsIter(gate) for gate in self._wait_for]:
            begun |= "Wait" >> beam.Map(_after, *gates)
        writer = beam.pvalue.AsSingleton(begun)
        keyed, partitions = partition_records(records)
        if self._append:
            keyed, partitions = _newcomers(keyed, partitions, writer)
        staged = keyed | beam.GroupByKey() | "Stage" >> beam.Map(_stage, writer, partitions)
        # As side inputs these are fixed before the commit starts, however often it is repeated.
        fixed = (writer, partitions, beam.pvalue.AsList(staged), *spending.charges_of(records))
        return pipeline | "Once" >> beam.Impulse() | "Commit" >> beam.Map(_commit, facts, *fixed)

    def _check(self, facts: tuple[ReleaseFacts, ...]) -> int:
        state = check_writable(self._directory, overwrite=self._overwrite, append=self._append)
        if self._append:
            adding.check_cleaning(checked_manifest(self._directory, state), facts)
        return state.next_generation

    def display_data(self) -> dict[str, str]:
        return {"directory": self._directory}


def _begin(
    _: bytes,
    directory: str,
    job: str,
    overwrite: bool,
    append: bool,
    facts: tuple[ReleaseFacts, ...],
    expected: int | None,
) -> Writer:
    """Flink restarts a whole job, noise included, even when its store is already published."""
    was_checked = expected is not None and not append
    state = writable_state(directory, overwrite=overwrite or was_checked, append=append)
    if expected not in (None, state.next_generation):
        raise StoreError(
            f"{directory} changed while this job ran: another job wrote it, or this one restarted "
            "while it committed. Going on would spend epsilon again; see what `dpset inspect` finds"
        )
    base = checked_manifest(directory, state) if append else None
    if base:
        adding.check_cleaning(base, facts, quiet=expected is not None)
    return Writer.begin(directory, state, job, base)


def _after(writer: Writer, *gates: Any) -> Writer:
    """A runner may wait for a side input only when it is read."""
    for gate in gates:
        next(iter(gate), None)
    return writer


def _newcomers(keyed: beam.PCollection, pieces: Any, writer: Any) -> tuple[beam.PCollection, Any]:
    """What `partition_records` gives, for the users whom the store lacks."""
    new = (
        keyed
        | "By old partition" >> beam.FlatMap(_by_old_partition, writer, pieces)
        | "Meet old records" >> beam.GroupByKey()
        | "Pass over" >> beam.FlatMap(_pass_over, writer)
    )
    counted = (
        new
        | "New sizes" >> beam.Keys()
        | "New size" >> beam.CombineGlobally(sum)
        | "Count new partitions" >> beam.Map(_count_partitions, writer)
    )
    partitions = beam.pvalue.AsSingleton(counted)
    filled = new | "By new partition" >> beam.FlatMap(_by_new_partition, partitions)
    split = counted | "Split partitions" >> beam.FlatMap(_split_partitions, writer)
    return (filled, split) | beam.Flatten(), partitions


def _by_old_partition(block: tuple[int, Any], writer: Writer, pieces: int) -> Iterator[_Block]:
    """In small enough pieces, of which each lies within one old partition."""
    old = writer.old_partitions
    yield from blocks.split_records(block[1], old * -(-pieces // old))


def _pass_over(group: _Group, writer: Writer) -> Iterator[_Block]:
    records = blocks.join_records(group[1])
    new = adding.newcomers(writer, records)
    count("users_passed_over", len(records) - len(new))
    if len(new):
        yield partition.total_size(new), blocks.pack_records(new)


def _count_partitions(new_bytes: int, writer: Writer) -> int:
    return adding.partition_count(writer, new_bytes)


def _by_new_partition(block: _Block, partitions: int) -> Iterator[_Block]:
    yield from blocks.split_records(block[1], partitions)


def _split_partitions(partitions: int, writer: Writer) -> Iterator[_Block]:
    for index in adding.split_partitions(writer, partitions):
        yield index, b""


def _stage(group: tuple[int, Iterable[Any]], writer: Writer, partitions: int) -> Part:
    records = blocks.join_records(filter(None, group[1]))
    count("records_written", len(records))
    return adding.stage(writer, group[0], partitions, records)


def _commit(
    _: bytes,
    facts: tuple[ReleaseFacts, ...],
    writer: Writer,
    partitions: int,
    parts: list[Part],
    *charges: Any,
) -> str:
    adding.commit(writer, partitions, parts, facts, charges)
    return writer.directory
