"""Writes the records of several periods to a timeline, each period as a store of its own."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._release.timeline_output import TimelineOutput, TimelineWriter
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._store.partition_counts import store_partitions
from dpset_beam._store.writer import Part
from dpset_beam._transforms.batching import blocks
from dpset_beam._transforms.batching.in_process import block_type
from dpset_beam._transforms.batching.record_batches import pack
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import context, guards
from dpset_beam._transforms.graph.gates import after
from dpset_beam._warnings import strictly

# A period is its first day's ordinal, and a key is that times this, plus a partition's index.
_KEYS_A_PERIOD = 2**32
# The length of each period's records, which alone decides its number of partitions.
_Sizes = Mapping[int, int]


@beam.ptransform_fn
def WritePeriods(
    records: beam.PCollection,
    timeline: TimelineOutput,
    facts: Sequence[ReleaseFacts],
    strict: bool = False,
    wait_for: Sequence[beam.PCollection] = (),
) -> beam.PCollection:
    """Adds all the timeline's due periods, and emits its path.

    It takes batches of checked records, with the columns `user`, `encoding` and `period`. The last
    holds the ordinal of a due period's first day.
    """
    pipeline, sources = records.pipeline, context.record_sources(records)
    guards.guard(pipeline, timeline.job_path)
    name = next((each.release.job for each in sources if each.release), None)
    job = context.of(pipeline).new_job(timeline, name)

    def begin(_: bytes) -> TimelineWriter:
        with strictly(strict):
            return timeline.begin(job)

    begun = pipeline | "Start" >> beam.Impulse() | "Check directory" >> beam.Map(begin)
    writer = beam.pvalue.AsSingleton(after(begun, "Wait", *wait_for))
    block, pair = block_type(pipeline), beam.typehints.KV
    packed = records | "Pack" >> beam.FlatMap(_pack).with_output_types(pair[int, pair[int, block]])
    lengths = packed | "Sizes" >> beam.MapTuple(lambda period, sized: (period, sized[0]))
    sizes = beam.pvalue.AsDict(lengths | "Total sizes" >> beam.CombinePerKey(sum))
    keyed = packed | "Partition" >> beam.FlatMap(_split, sizes).with_output_types(pair[int, block])
    staged = keyed | beam.GroupByKey() | "Stage" >> beam.Map(_stage, writer)
    charges = [beam.pvalue.AsSingleton(each.charge) for each in sources if each.charge]
    # As side inputs these are fixed before the commit starts, however often it is repeated.
    commit = beam.Map(_commit, facts, writer, sizes, beam.pvalue.AsList(staged), *charges)
    return pipeline | "Once" >> beam.Impulse() | "Commit" >> commit.with_output_types(str)


def _pack(batch: pa.RecordBatch) -> Iterator[tuple[int, tuple[int, bytes]]]:
    for period, run in _spans.equal_runs(np.asarray(batch["period"])):
        yield from ((period, sized) for sized in pack(batch[run]))


def _split(packed: tuple[int, tuple[int, bytes]], sizes: _Sizes) -> Iterator[tuple[int, bytes]]:
    period, (_, block) = packed
    for index, part in blocks.split_records(block, store_partitions(sizes[period])):
        yield period * _KEYS_A_PERIOD + index, part


def _stage(group: tuple[int, Iterable[Any]], to: TimelineWriter) -> tuple[int, Part]:
    period, index = divmod(group[0], _KEYS_A_PERIOD)
    records, writer = blocks.join_records(group[1]), to.writers[date.fromordinal(period)]
    count("records_written", len(records))
    return period, writer.stage(index, records)


def _commit(
    _: bytes,
    facts: Sequence[ReleaseFacts],
    writer: TimelineWriter,
    sizes: _Sizes,
    parts: list[tuple[int, Part]],
    *charges: Any,
) -> str:
    staged: dict[date, tuple[int, list[Part]]] = {}
    for period, part in parts:
        partitions = store_partitions(sizes[period])
        staged.setdefault(date.fromordinal(period), (partitions, []))[1].append(part)
    writer.commit(staged, facts, charges)
    return writer.output.path
