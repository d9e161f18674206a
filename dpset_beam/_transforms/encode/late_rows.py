"""Keeps late rows out of every release, and counts them."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms import trigger
from apache_beam.transforms.core import Windowing
from apache_beam.utils.windowed_value import PaneInfoTiming

from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph.beam_internals import with_windowing

# Rows that are later than this are dropped, and counted, by the runner alone.
_LATE_ROWS_COUNTED_FOR_SECONDS = 24 * 3600


class GroupOnTime(beam.PTransform):
    """GroupByKey of (key, (row count, block)) that counts late rows and never passes them on.

    A step cannot see the watermark, so the window is kept open for late panes, only to count them.
    """

    def expand(self, blocks: beam.PCollection) -> beam.PCollection:
        original = blocks.windowing
        lenient = Windowing(
            original.windowfn,
            trigger.AfterWatermark(late=trigger.AfterCount(1)),
            trigger.AccumulationMode.DISCARDING,
            allowed_lateness=_LATE_ROWS_COUNTED_FOR_SECONDS,
        )
        panes = with_windowing(blocks | "Keep open" >> beam.Map(lambda block: block), lenient)
        groups = panes | beam.GroupByKey()
        on_time = groups | beam.FlatMap(_unless_late).with_output_types(groups.element_type)
        return with_windowing(on_time, original)


def _unless_late(group: tuple[Any, Any], pane: Any = beam.DoFn.PaneInfoParam) -> Iterator[Any]:
    if pane.timing == PaneInfoTiming.ON_TIME:
        yield group
    elif pane.timing == PaneInfoTiming.LATE:
        count("late_rows", sum(rows for rows, _ in group[1]))
    else:
        raise RuntimeError("this runner does not say which panes are late, so none is released")
