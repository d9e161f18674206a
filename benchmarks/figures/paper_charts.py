"""The paper's four charts: error, encode time, decode time and size against ε."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure

from benchmarks.figures import style
from benchmarks.figures.measure import OURS, Measurement
from benchmarks.figures.page import Page
from benchmarks.figures.paper_points import PAPER_NAMES, SET_SIZES, Point

# A label, the value at a point, and how the line looks.
Series = tuple[str, Callable[[Point], float], dict[str, Any]]


def draw(page: Page, points: Sequence[Point]) -> None:
    quoted = PAPER_NAMES if points[0].paper else {}

    error = [_measured(name, lambda found, _: found.error) for name in style.LINES]
    error.append(("lower bound", lambda point: point.error_bound, style.BOUND))
    chart = _chart(points, "Error at equal ε and equal space", "the larger error rate", error)
    style.use_log_scale(chart.axes[0])
    page.add_image("error", chart)

    encode = [
        _measured(name, lambda found, k: 1e9 * found.encode_seconds / k) for name in style.LINES
    ]
    encode += [_quoted(name, f"{prefix}_encode_ms", 1e6) for name, prefix in quoted.items()]
    chart = _chart(points, "Time to encode", "ns an item", encode)
    style.use_log_scale(chart.axes[0])
    page.add_image("encode-time", chart)

    decode = [
        _measured(name, lambda found, k: 1e9 * found.decode_seconds / k) for name in style.LINES
    ]
    chart = _chart(points, "Time to decode, in one call of k queries", "ns a query", decode)
    chart.axes[0].set_ylim(bottom=0)
    page.add_image("decode-time", chart)

    size = [_measured(OURS, lambda found, k: 8 * found.size / k)]
    size += [_quoted(OURS, "encoding_bytes", 8)] if quoted else []
    size.append(("lower bound", lambda point: 8 * point.bytes_bound / point.k, style.BOUND))
    chart = _chart(points, "Size", "bits an item", size)
    chart.axes[0].set_ylim(bottom=0)
    page.add_image("size", chart)


def _measured(name: str, value: Callable[[Measurement, int], float]) -> Series:
    return name, lambda point: value(point.measured[name], point.k), style.LINES[name]


def _quoted(name: str, column: str, scale: float) -> Series:
    """The paper's figure, for one item."""
    look = style.LINES[name] | {"linestyle": ":", "linewidth": 1.2, "markerfacecolor": "white"}
    label = "the paper's mechanism" if name == OURS else f"the paper's {name}"
    return label, lambda point: scale * float(point.paper[column]) / point.k, look


def _chart(points: Sequence[Point], title: str, unit: str, series: Sequence[Series]) -> Figure:
    figure, panels = style.new_chart(title, len(SET_SIZES))
    for k, panel in zip(SET_SIZES, panels, strict=True):
        own = [point for point in points if point.k == k]
        for label, value, look in series:
            epsilons = [point.plan.epsilon for point in own]
            panel.plot(epsilons, list(map(value, own)), label=label, markersize=5, **look)
        panel.set(title=f"k = {k:,} items", xlabel="ε")
    panels[0].set_ylabel(unit)
    style.add_legend(figure)
    return figure
