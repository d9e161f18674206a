"""What the pipeline's graph says about how rows were cleaned and how records were made.

It is read from the graph and never from the elements, because it is published in the manifest and
so may not depend on which rows there were.
"""

from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam

from dpset_beam._ids.queries import Cleaning
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._transforms.graph import graph

_CLEANING, _RELEASES = "dpset_cleaning", "dpset_releases"
_Sources = Callable[[beam.PCollection], list[beam.PCollection]]


def with_cleaning(rows: beam.PCollection, cleaning: Cleaning) -> beam.PCollection:
    setattr(rows, _CLEANING, cleaning)
    return rows


def with_releases(records: beam.PCollection, *releases: ReleaseFacts) -> beam.PCollection:
    setattr(records, _RELEASES, releases)
    return records


def cleaning_of(rows: beam.PCollection) -> Cleaning:
    """Rows are exact unless our reader trimmed them. A step after it might change their ids."""
    kinds: set[Cleaning] = set()
    for origin in _origins(rows, _CLEANING, _passed_on_from):
        if hasattr(origin, _CLEANING):
            kinds.add(getattr(origin, _CLEANING))
        else:
            earlier = _origins(origin, _CLEANING, _made_from)
            is_exact = all(getattr(source, _CLEANING, "exact") == "exact" for source in earlier)
            kinds.add("exact" if is_exact else None)
    return _agreed(kinds)


def releases_of(records: beam.PCollection) -> tuple[ReleaseFacts, ...]:
    """Steps may drop or regroup records but cannot alter one, so any may lie in between."""
    origins = _origins(records, _RELEASES, lambda pcoll: graph.inputs(pcoll.producer))
    found = (
        release for origin in origins for release in getattr(origin, _RELEASES, [ReleaseFacts()])
    )
    return tuple(dict.fromkeys(found))


def ids_of(records: beam.PCollection) -> Cleaning:
    """How the ids behind all these records were cleaned, if that is known and the same for all."""
    return _agreed({release.ids for release in releases_of(records)})


def _agreed(kinds: set[Cleaning]) -> Cleaning:
    return kinds.pop() if len(kinds) == 1 else None


def _origins(start: beam.PCollection, mark: str, sources: _Sources) -> Iterator[beam.PCollection]:
    return graph.origins(start, lambda pcoll: [] if hasattr(pcoll, mark) else sources(pcoll))


def _passed_on_from(pcoll: beam.PCollection) -> list[beam.PCollection]:
    """The inputs of a step that is known to leave its elements as they are; else nothing."""
    step = pcoll.producer
    while step is not None and not _keeps_elements(step.transform):
        step = step.parent
    return graph.inputs(step)


def _keeps_elements(transform: Any) -> bool:
    # `Filter` is a function, whose only trace is the name of the callable that it makes.
    process = getattr(getattr(transform, "fn", None), "process", None)
    is_filter = getattr(process, "__qualname__", "").startswith("Filter.<locals>.")
    return is_filter or isinstance(
        transform, beam.Flatten | beam.WindowInto | beam.Reshuffle | beam.Partition
    )


def _made_from(pcoll: beam.PCollection) -> list[beam.PCollection]:
    sides = pcoll.producer.side_inputs if pcoll.producer else ()
    return [*graph.inputs(pcoll.producer), *(side.pvalue for side in sides)]
