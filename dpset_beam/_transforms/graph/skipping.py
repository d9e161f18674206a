"""Turns off the steps whose only purpose is a store that `skip_existing` has found.

A release joins its pipeline before its sinks do, and other sinks may follow. So this is decided
just before the pipeline runs, when the graph is complete.
"""

from collections.abc import Sequence

import apache_beam as beam

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError
from dpset_beam._release import retries
from dpset_beam._release.release import Release
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._transforms.graph import beam_internals, context, guards


class Skippable(beam.PTransform):
    """A transform of ours that need not run if nothing needs its output."""

    def on_skip(self, output: beam.PCollection) -> None:
        """Is called before the pipeline runs without this transform."""


def is_released(
    pipeline: beam.Pipeline, store: str, facts: Sequence[ReleaseFacts], releases: list[Release]
) -> bool:
    """`retries.is_released`, where the pipeline's options allow a look at the store."""
    if guards.saving_flags(pipeline.options):
        raise DpsetError(
            "`skip_existing=True` looks for the store when the job is built, and a saved job is "
            "launched later; leave it out, since a launch refuses a store that is there"
        )
    may_look = _filesystem.is_local(store) or not guards.only_builds(pipeline)
    return may_look and retries.is_released(store, facts, releases)


def settle_before_run(pipeline: beam.Pipeline) -> None:
    beam_internals.before_run(pipeline, lambda: _settle(pipeline))


def _settle(pipeline: beam.Pipeline) -> None:
    known, units = context.of(pipeline), beam_internals.units_of(pipeline, Skippable)
    read = known.unwritten.union(*(unit.inputs for unit in units))
    needed: set[beam.PCollection] = set()
    for unit in reversed(units):
        # A collection that no step reads is the end of some sink.
        if not unit.outputs or any(out in needed or out not in read for out in unit.outputs):
            needed |= unit.inputs
        elif isinstance(unit.transform, Skippable):
            unit.silence(keep=known.shared)
            unit.transform.on_skip(*unit.outputs)
    for check in known.postponed:
        check()
