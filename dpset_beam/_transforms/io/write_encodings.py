"""WriteEncodings: records to a store."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import apache_beam as beam
import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError
from dpset_beam._release import retries
from dpset_beam._release.committing import commit
from dpset_beam._release.exclusion import warn_if_in_store
from dpset_beam._release.output import Output
from dpset_beam._store import adding, partition
from dpset_beam._store.directory import StoreFolder
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._store.writer import Part, Writer
from dpset_beam._transforms.batching import blocks
from dpset_beam._transforms.batching.record_batches import partition_records, split_block
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.encode.release_periods import ONE_SINK
from dpset_beam._transforms.graph import context, guards, skipping, windows
from dpset_beam._transforms.graph.gates import after
from dpset_beam._warnings import strictly

_Block = tuple[int, bytes]
_Group = tuple[int, Iterable[bytes]]


@beam.typehints.with_output_types(str)
class WriteEncodings(beam.PTransform):
    """Writes records as a store or a timeline, and emits its path once it is complete.

    The input holds `SetEncoding` messages, their bytes, or rows or batches with an `encoding`.
    If the job fails, nothing new reads as a store, and an older one stays whole. It fails if
    another job writes the store first. The counter `records_written` counts the new records.
    After an `EncodeSets` with `periods`, it adds those periods to a timeline instead.

    Args:
        directory: A new or empty directory that every worker sees, as a path or a URL.
        overwrite: Replaces a store that is there. A second release of the same items spends ε
            again. Only the store's own files are ever deleted.
        append: Adds the users whom the store lacks, and leaves every other record as it is. The
            store must exist, and have the same key. The counter `users_passed_over` counts those
            whom it had already; their new records are written nowhere, and `pairs_passed_over`
            counts the distinct rows that are lost with them.
        wait_for: Collections that must be complete before anything is written. A step that raises
            on the way to one of them stops the release.
        strict: Stops the job at any warning about the store, as a strict `EncodeSets` makes it do.
        skip_existing: Makes a retry safe. A store that is there with the same public options is
            left as it is, and one with other options is an error. If the records have no other
            sink, their `EncodeSets` and `ReadPairs` do nothing, and no ledger is charged.
    """

    def __init__(
        self,
        directory: _filesystem.PathLike,
        *,
        overwrite: bool = False,
        append: bool = False,
        wait_for: Sequence[beam.PCollection] = (),
        strict: bool = False,
        skip_existing: bool = False,
    ) -> None:
        super().__init__()
        self._output = Output(os.fspath(directory), overwrite, append, skip_existing)
        self._wait_for, self._strict = tuple(wait_for), strict

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        pipeline, output = records.pipeline, self._output
        sources = context.record_sources(records)
        if any(source.write_periods for source in sources):
            source = context.of(pipeline).records.get(records)
            if not (source and source.write_periods):
                raise DpsetError(ONE_SINK)
            return source.write_periods(output, self._wait_for, self._strict)
        releases = [source.release for source in sources if source.release]
        strict = self._strict or any(source.is_strict for source in sources)
        if not windows.is_one_batch(records):
            raise DpsetError(
                "a store holds one record a user, so it takes a bounded input in the global window "
                "with the default trigger; send windowed records to a sink of your own"
            )
        facts = context.facts_of(records)
        with strictly(strict):
            guards.guard(pipeline, output.job_path)
            if output.skip_existing and skipping.is_released(
                pipeline, output.path, facts, releases
            ):
                return self._skip(records)
            generation = (
                None if guards.only_builds(pipeline) else output.check(facts).next_generation
            )
        name = next((release.job for release in releases if release.job), None)
        job = context.of(pipeline).new_job(StoreFolder(output.path), name)
        begin = beam.Map(lambda _: _strictly(strict, output.begin, facts, job, generation))
        begun = pipeline | "Start" >> beam.Impulse() | "Check directory" >> begin
        writer = beam.pvalue.AsSingleton(after(begun, "Wait", *self._wait_for))
        keyed, partitions = partition_records(records)
        if output.append:
            keyed, partitions = _newcomers(keyed, partitions, writer)
        staged = keyed | beam.GroupByKey() | "Stage" >> beam.Map(_stage, writer, partitions)
        sizes = [source.sizes for source in sources if source.sizes and output.append]
        lost = _lost_pairs(sizes, writer) if sizes else 0
        charges = [beam.pvalue.AsSingleton(source.charge) for source in sources if source.charge]
        # As side inputs these are fixed before the commit starts, however often it is repeated.
        fixed = (writer, partitions, beam.pvalue.AsList(staged), lost, *charges)
        excluded = [source.excluded for source in sources if source.excluded and output.append]
        gates = [_check_excluded(excluded, writer, strict)] if excluded else []
        once = after(pipeline | "Once" >> beam.Impulse(), "Await checks", *gates)
        return once | "Commit" >> beam.Map(_commit, strict, facts, *fixed)

    def _skip(self, records: beam.PCollection) -> beam.PCollection:
        context.of(records.pipeline).unwritten.add(records)
        skipping.settle_before_run(records.pipeline)
        path = records.pipeline | "Existing" >> beam.Create([self._output.path])
        return after(path, "Wait", *self._wait_for) | "Settle" >> beam.Map(retries.settle)

    def display_data(self) -> dict[str, str]:
        return {"directory": self._output.path}


def _check_excluded(lists: list[beam.PCollection], writer: Any, strict: bool) -> beam.PCollection:
    check = beam.Map(lambda users, to: _strictly(strict, warn_if_in_store, users, to), writer)
    return lists | "Excluded" >> beam.Flatten() | "Check excluded" >> check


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
        | "Count new partitions"
        >> beam.Map(lambda size, writer: adding.partition_count(writer, size), writer)
    )
    partitions = beam.pvalue.AsSingleton(counted)
    filled = new | "By new partition" >> beam.FlatMap(split_block, partitions)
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
        yield partition.total_size(new), blocks.pack_batch(new.batch)


def _stage(group: tuple[int, Iterable[Any]], writer: Writer, partitions: int) -> Part:
    records = blocks.join_records(filter(None, group[1]))
    count("records_written", len(records))
    return adding.stage(writer, group[0], partitions, records)


def _lost_pairs(sizes: list[beam.PCollection], writer: Any) -> Any:
    """As a side input, how many pairs the users have whom the store has already."""

    def lost(batch: pa.RecordBatch, writer: Writer) -> int:
        pairs = int(batch["pairs"].to_numpy()[adding.are_known(writer, batch["user"])].sum())
        count("pairs_passed_over", pairs)
        return pairs

    each = sizes | "Set sizes" >> beam.Flatten() | "Lost" >> beam.Map(lost, writer)
    return beam.pvalue.AsSingleton(each | "All lost" >> beam.CombineGlobally(sum))


def _commit(
    _: bytes,
    strict: bool,
    facts: tuple[ReleaseFacts, ...],
    writer: Writer,
    partitions: int,
    parts: list[Part],
    lost_pairs: int,
    *charges: Any,
) -> str:
    _strictly(strict, commit, writer, partitions, parts, facts, charges, lost_pairs)
    return writer.directory


def _strictly(is_strict: bool, function: Callable[..., Any], *arguments: Any) -> Any:
    with strictly(is_strict):
        return function(*arguments)


def _split_partitions(partitions: int, writer: Writer) -> list[_Block]:
    return [(index, b"") for index in adding.split_partitions(writer, partitions)]
