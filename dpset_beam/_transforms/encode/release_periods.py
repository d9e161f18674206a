"""Joins an `EncodeSets` that has periods to the `WriteEncodings` that names its timeline.

Only the timeline knows which periods are still due. So such an `EncodeSets` adds no work to its
pipeline. It gives a stand-in for its records, and the sink that takes those builds the release.
"""

import dataclasses
from collections.abc import Sequence

import apache_beam as beam

from dpset_beam._errors import DpsetError
from dpset_beam._periods.periods import Periods
from dpset_beam._release.output import Output
from dpset_beam._release.release import Release
from dpset_beam._release.timeline_output import TimelineOutput
from dpset_beam._transforms.encode.release_sets import ReleaseSets
from dpset_beam._transforms.graph import beam_internals, context, guards, skipping
from dpset_beam._transforms.graph.gates import after
from dpset_beam._transforms.io.write_periods import WritePeriods
from dpset_beam._warnings import strictly

ONE_SINK = (
    "with `periods=`, the records of EncodeSets must go straight to one WriteEncodings, since only "
    "its timeline can keep a period from being released twice"
)


def postpone(rows: beam.PCollection, encode: ReleaseSets, periods: Periods) -> beam.PCollection:
    """Returns the stand-in, which fails the job unless a sink has taken it."""
    step = beam.ParDo(_StandIn())
    records = rows.pipeline | beam.Impulse() | step

    def release(
        output: Output, wait_for: Sequence[beam.PCollection], strict: bool
    ) -> beam.PCollection:
        if beam_internals.do_fn_of(step).is_taken:
            raise DpsetError(ONE_SINK)
        beam_internals.do_fn_of(step).is_taken = True
        own = dataclasses.replace(encode.release, strict=strict or encode.release.strict)
        own = for_timeline(own, output, periods, rows.pipeline)
        return _release(rows, dataclasses.replace(encode, release=own, batched=True), wait_for)

    context.of(rows.pipeline).records[records] = context.RecordSource(write_periods=release)
    return records


def for_timeline(
    release: Release, output: Output, periods: Periods, pipeline: beam.Pipeline
) -> Release:
    """Returns the release of those periods that are due, as far as the pipeline may look."""
    if guards.saving_flags(pipeline.options):
        raise DpsetError(
            "a timeline's new periods are chosen when the job is built, and a saved job is "
            "launched later; use a Flex Template, which builds at each launch"
        )
    return release.into(TimelineOutput.open(output, periods, offline=guards.only_builds(pipeline)))


def _release(
    rows: beam.PCollection, encode: ReleaseSets, wait_for: Sequence[beam.PCollection]
) -> beam.PCollection:
    release, pipeline, timeline = encode.release, rows.pipeline, encode.release.timeline
    assert timeline is not None
    if timeline.due:
        records = rows | "EncodePeriods" >> encode
        write = WritePeriods(timeline, context.facts_of(records), release.strict, wait_for)
        return records | "WritePeriods" >> write
    with strictly(release.strict):
        guards.guard(pipeline, timeline.job_path)
        release.preflight(offline=guards.only_builds(pipeline))
    context.of(pipeline).unwritten.add(rows)
    skipping.settle_before_run(pipeline)
    start = after(pipeline | "Once" >> beam.Impulse(), "Wait", *wait_for)
    return start | "Settle" >> beam.Map(lambda _: timeline.settle())


class _StandIn(beam.DoFn):
    is_taken = False

    def process(self, _: bytes) -> None:
        if not self.is_taken:
            raise DpsetError(ONE_SINK)
