"""Steps that make one part of a job wait for another, which may fail it."""

from collections.abc import Callable, Iterable
from typing import Any

import apache_beam as beam


def after(elements: beam.PCollection, label: str, *gates: beam.PCollection) -> beam.PCollection:
    """The same elements, passed on once the gates are complete."""
    wait = beam.Map(_after, *map(beam.pvalue.AsIter, gates)).with_output_types(
        elements.element_type
    )
    return elements | label >> wait if gates else elements


def _after(element: Any, *gates: Iterable[Any]) -> Any:
    for gate in gates:
        next(iter(gate), None)  # A runner may wait for a side input only when it is read.
    return element


@beam.ptransform_fn
def CheckTotals(pairs: beam.PCollection, check: Callable[[int, int], None]) -> beam.PCollection:
    """A gate that sums pairs of numbers, and hands the two totals to `check`."""
    return pairs | beam.CombineGlobally(_add) | beam.MapTuple(lambda a, b: check(a, b))


def _add(pairs: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
    return tuple(map(sum, zip((0, 0), *pairs, strict=True)))
