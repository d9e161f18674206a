"""Keeps a stream's watermark from passing bounded records that are still on their way.

Bounded data often bears the end of time, as whatever comes out of a GroupByKey does. A runner may
then move the watermark up to there before it has delivered anything, and queries would give up.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms import window

from dpset_beam._ids import hashing
from dpset_beam._transforms.graph import context, windows
from dpset_beam._transforms.graph.beam_internals import inputs_through

_BUCKETS = 256


def merged_parts(pcoll: beam.PCollection) -> list[beam.PCollection]:
    """What an unbounded collection was flattened from, so that its bounded parts can be held."""

    def sources(part: beam.PCollection) -> list[beam.PCollection]:
        return [] if part.is_bounded else inputs_through(part, beam.Flatten, beam.WindowInto)

    return list(context.origins(pcoll, sources))


class DeliverFirst(beam.PTransform):
    """Passes on bounded (text, value) pairs, and holds the watermark until all have been passed on.

    A group holds the watermark at its earliest element, so each gets one from the start of time.
    """

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        keyed = tuple[int, Any]
        holds = beam.FlatMap(lambda _: [(bucket, None) for bucket in range(_BUCKETS)])
        sides = {
            "holds": pairs.pipeline | beam.Impulse() | holds.with_output_types(keyed),
            "pairs": pairs | beam.Map(_bucket).with_output_types(keyed),
        }
        earliest = window.TimestampCombiner.OUTPUT_AT_EARLIEST
        return (
            windows.merge_globally(sides)
            | beam.WindowInto(window.GlobalWindows(), timestamp_combiner=earliest)
            | beam.GroupByKey()
            | beam.FlatMap(_pairs).with_output_types(pairs.element_type)
        )


def _bucket(pair: tuple[str, Any]) -> tuple[int, Any]:
    return hashing.partition_index(pair[0].encode(), _BUCKETS), pair


def _pairs(group: tuple[int, Iterable[Any]]) -> Iterator[Any]:
    yield from filter(None, group[1])
