"""Times at the paper's points, beside its figures and the baselines."""

from benchmarks.figures import paper_points, style
from benchmarks.figures.measure import COLUMNS, OURS, Measurement
from benchmarks.figures.page import Page, Row
from benchmarks.figures.paper_charts import chart, measured, quoted
from benchmarks.figures.paper_points import Point, where

# The methods that the paper has too.
_PAPER_NAMES = {name: COLUMNS[name] for name in (OURS, "ALP", "Count Sketch")}


def report(page: Page) -> None:
    page.add_table("encode-times", paper_points.rows(lambda point: _times(point, "encode")))
    page.add_table("decode-times", paper_points.rows(_decode_times))
    for step in "encode", "decode":
        page.fill(f"{step}-times", _summarise(step))

    encode = [
        measured(name, lambda found, k: 1e9 * found.encode_seconds / k) for name in style.LINES
    ]
    encode += [quoted(name, f"{prefix}_encode_ms", 1e6) for name, prefix in _PAPER_NAMES.items()]
    page.add_image("encode-time", chart("Time to encode", "ns an item", encode, log=True))

    decode = [
        measured(name, lambda found, k: 1e9 * found.decode_seconds / k) for name in style.LINES
    ]
    title = "Time to decode, in one call of k queries"
    page.add_image("decode-time", chart(title, "ns a query", decode, log=False))


def _milliseconds(found: Measurement, step: str) -> float:
    return 1e3 * (found.encode_seconds if step == "encode" else found.small_call_seconds)


def _times(point: Point, step: str) -> Row:
    row = {}
    for name, prefix in _PAPER_NAMES.items():
        row[f"{prefix}_ms"] = f"{_milliseconds(point.measured[name], step):.3g}"
        row[f"paper_{prefix}_ms"] = point.paper[f"{prefix}_{step}_ms"]
    return row | {"tuned_blip_ms": f"{_milliseconds(point.measured['tuned BLIP'], step):.3g}"}


def _decode_times(point: Point) -> Row:
    nanoseconds = 1e9 * point.measured[OURS].decode_seconds / point.k
    return {**_times(point, "decode"), "dpset_ns_a_query_of_k": f"{nanoseconds:.3g}"}


def _summarise(step: str) -> str:
    points, column = paper_points.measured(), f"{_PAPER_NAMES[OURS]}_{step}_ms"
    ratios = [
        _milliseconds(point.measured[OURS], step) / float(point.paper[column]) for point in points
    ]
    slower = [point for point, ratio in zip(points, ratios, strict=True) if ratio > 1]
    return (
        f"{OURS} takes {min(ratios):.2f} to "
        f"{max(ratios):.2f} times the paper's time, and is slower {where(slower)}."
    )
