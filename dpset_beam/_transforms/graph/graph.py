"""Walks upstream through a pipeline's graph, however deep and however often it forks and joins."""

from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam


def origins(
    start: beam.PCollection, sources: Callable[[beam.PCollection], list[beam.PCollection]]
) -> Iterator[beam.PCollection]:
    """Follows `sources`, and yields once each collection that has none."""
    seen, pending = set(), [start]
    while pending:
        pcoll = pending.pop()
        if id(pcoll) in seen:
            continue
        seen.add(id(pcoll))
        if upstream := sources(pcoll):
            pending += reversed(upstream)
        else:
            yield pcoll


def inputs(step: Any) -> list[beam.PCollection]:
    """The main inputs of an applied transform, such as `pcoll.producer`."""
    return [each for each in (step.inputs if step else ()) if isinstance(each, beam.PCollection)]
