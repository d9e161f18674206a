"""Gathers elements into batches within a bundle, because Beam's cost per element is high."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.windowed_value import WindowedValue

from dpset_beam._warnings import overheard, refuse


@beam.ptransform_fn
def Buffered(elements: beam.PCollection, step: beam.DoFn, output_type: Any) -> beam.PCollection:
    """Applies a DoFn that emits when its bundle ends, so that any step may follow.

    Beam flushes a batched DoFn's input before the step ahead of it finishes, and loses what that
    step then emits. A step in between finishes later.
    """
    emitted = elements | beam.ParDo(step).with_output_types(output_type)
    return emitted | "Pass on" >> beam.Map(lambda element: element).with_output_types(output_type)


class BufferByWindow(beam.DoFn):
    """Holds entries until they weigh `limit` or the bundle ends, then emits for each window.

    An output bears the end of its window, which says nothing about any row, unless it is emitted
    as a `TimestampedValue`.
    """

    def __init__(self, limit: int, strict: bool = False) -> None:
        self.limit, self.strict = limit, strict

    def emit(self, entries: list[Any]) -> Iterable[Any]:
        raise NotImplementedError

    def start_bundle(self) -> None:
        self._held: dict[Any, list[Any]] = {}
        self._weight = 0

    def hold(self, entry: Any, weight: int, window: Any) -> Iterable[WindowedValue]:
        self._held.setdefault(window, []).append(entry)
        self._weight += weight
        return self.finish_bundle() if self._weight >= self.limit else ()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        held, self._held, self._weight = self._held, {}, 0
        for window, entries in held.items():
            outputs = self.emit(entries)
            for output in overheard(outputs, refuse) if self.strict else outputs:
                if isinstance(output, TimestampedValue):
                    yield WindowedValue(output.value, output.timestamp, (window,))
                else:
                    yield WindowedValue(output, window.max_timestamp(), (window,))
