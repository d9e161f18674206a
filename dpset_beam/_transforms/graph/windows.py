"""Questions about a PCollection's windowing, and ways to change it."""

import apache_beam as beam
from apache_beam.transforms import trigger, window


def is_global(pcoll: beam.PCollection) -> bool:
    return isinstance(pcoll.windowing.windowfn, window.GlobalWindows)


def has_several_panes(pcoll: beam.PCollection) -> bool:
    fires = pcoll.windowing.triggerfn
    at_the_watermark = isinstance(fires, trigger.DefaultTrigger) or (
        isinstance(fires, trigger.AfterWatermark) and not fires.early and not fires.late
    )
    return not at_the_watermark or pcoll.windowing.allowed_lateness > 0


def is_one_batch(pcoll: beam.PCollection) -> bool:
    return pcoll.is_bounded and is_global(pcoll) and not has_several_panes(pcoll)


def merge_globally(sides: dict[str, beam.PCollection]) -> beam.PCollection:
    """Flattens collections of one type into the global window, whatever their own windows are."""
    moved = [
        side | f"Unwindow {name}" >> beam.WindowInto(window.GlobalWindows())
        for name, side in sides.items()
    ]
    return moved | beam.Flatten()
