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
def CheckTotals(
    rows: beam.PCollection, check: Callable[..., None], zeros: tuple[Any, ...]
) -> beam.PCollection:
    """A gate that hands `check` the total of each column of some tuples, or one of its texts."""
    return rows | beam.CombineGlobally(_totals, zeros) | beam.Map(lambda totals: check(*totals))


def _totals(rows: Iterable[tuple[Any, ...]], zeros: tuple[Any, ...]) -> tuple[Any, ...]:
    columns = zip(zeros, *rows, strict=True)
    return tuple(max(column) if isinstance(column[0], str) else sum(column) for column in columns)
