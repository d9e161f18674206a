"""The paper's 21 points: three set sizes, by the seven ε at which e^ε + 1 is a field size."""

import csv
import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path

import dpset_beam
from benchmarks.baselines.alp import Alp
from benchmarks.baselines.tuning import Tuned
from benchmarks.figures import measure
from benchmarks.figures.measure import BASELINES, OURS, RANDOMIZED_RESPONSE, Measurement
from benchmarks.figures.page import Page, Row, power_of_two, table, three_digits

SET_SIZES = (2**12, 2**16, 2**20)
# The methods that the paper has too, and how its columns for them start.
PAPER_NAMES = {OURS: "dpset", "ALP": "alp", "Count Sketch": "count_sketch"}

_FIELD_BITS = range(2, 9)


@dataclasses.dataclass(frozen=True)
class Point:
    k: int
    plan: dpset_beam.Plan
    measured: dict[str, Measurement]
    # ALP with the settings that come closest to the paper's figures for it.
    roomy_alp: Measurement
    # The paper's figures as it gives them, by column; empty when they are not at hand.
    paper: dict[str, str]

    @property
    def error_bound(self) -> float:
        return dpset_beam.error_lower_bound(self.plan.epsilon)

    @property
    def bytes_bound(self) -> float:
        return dpset_beam.space_lower_bound(self.k, self.error_bound) / 8

    def quote(self, column: str, style: str = "g") -> str | None:
        return format(float(self.paper[column]), style) if self.paper else None


def run(paper_figures: Path) -> list[Point]:
    paper = {}
    if paper_figures.exists():
        rows = csv.DictReader(paper_figures.read_text().splitlines())
        paper = {(int(row["k"]), int(row["field_size"])): row for row in rows}
    return [_point(k, r, paper.get((k, 2**r), {})) for k in SET_SIZES for r in _FIELD_BITS]


def _point(k: int, field_bits: int, paper: dict[str, str]) -> Point:
    epsilon = math.log(2**field_bits - 1)
    print(f"Measuring k = {power_of_two(k)}, ε = {epsilon:.2f}", flush=True)
    plan = dpset_beam.Plan(epsilon, max_items=k)
    measured = {OURS: measure.ours(plan, k)}
    size = measured[OURS].size
    measured |= {name: measure.baseline(name, epsilon, k, size) for name in BASELINES}
    measured[RANDOMIZED_RESPONSE] = measure.small_universe(epsilon, k, size)
    roomy_size = round(1.05 * (field_bits + 2) * k / 8)
    roomy_alp = measure.sketch(Tuned(Alp(epsilon, 1.0), 0.5), k, roomy_size)
    return Point(k, plan, measured, roomy_alp, paper)


def report(page: Page, points: Sequence[Point]) -> None:
    skipped = [] if points[0].paper else ["The paper's figures were not at hand for this run."]
    blocks = {
        "error-and-size": (_error_and_size, [_summarise_error_and_size(points)]),
        "baselines": (_baselines, [_summarise_baselines(points)]),
        "encode-times": (_encode_times, _summarise_times(points, "encode")),
        "decode-times": (_decode_times, _summarise_times(points, "decode")),
    }
    for name, (cells, summary) in blocks.items():
        rows = [
            {"k": power_of_two(point.k), "ε": f"{point.plan.epsilon:.2f}", **cells(point)}
            for point in points
        ]
        page.fill(name, table(rows), *summary, *skipped)


def _error_and_size(point: Point) -> Row:
    ours = point.measured[OURS]
    return {
        "error bound": f"{point.error_bound:.5f}",
        "planned": f"{point.plan.error:.5f}",
        "false positives": f"{ours.false_positives:.5f}",
        "false negatives": f"{ours.false_negatives:.5f}",
        "paper's error": point.quote("dpset_error"),
        "bytes bound": f"{point.bytes_bound:,.0f}",
        "our bytes": f"{ours.size:,}",
        "paper's bytes": point.quote("encoding_bytes", ",.0f"),
        "ours / paper's": f"{_size_ratio(point):.3f}" if point.paper else None,
    }


def _size_ratio(point: Point) -> float:
    return point.measured[OURS].size / float(point.paper["encoding_bytes"])


def _summarise_error_and_size(points: Sequence[Point]) -> str:
    excess = max(point.plan.error / point.error_bound - 1 for point in points)
    deviations = max(point.measured[OURS].deviations_from(point.plan) for point in points)
    text = (
        f"The planned error is at most {excess:.2%} above the bound. The farthest of the "
        f"{2 * len(points)} measured rates is {deviations:.1f} standard errors from its plan."
    )
    if points[0].paper:
        larger = [point for point in points if _size_ratio(point) > 1]
        text += f" Our solution is larger than the paper's {_where(larger)}."
    return text


def _baselines(point: Point) -> Row:
    errors = {name: f"{found.error:.4f}" for name, found in point.measured.items()}
    roomy = point.roomy_alp
    return {
        OURS: errors[OURS],
        RANDOMIZED_RESPONSE: errors[RANDOMIZED_RESPONSE],
        "tuned BLIP": errors["tuned BLIP"],
        "one-hash BLIP": errors["one-hash BLIP"],
        "ALP": errors["ALP"],
        "roomy ALP": f"{(roomy.false_positives + roomy.false_negatives) / 2:.4f}",
        "paper's ALP": point.quote("alp_error", ".4f"),
        "Count Sketch": errors["Count Sketch"],
        "paper's Count Sketch": point.quote("count_sketch_error", ".3f"),
    }


def _summarise_baselines(points: Sequence[Point]) -> str:
    def margin(point: Point) -> float:
        return min(point.measured[name].error for name in BASELINES) / point.measured[OURS].error

    margins = [margin(point) for point in points]
    return (
        f"The best of ALP, Count Sketch and BLIP errs {min(margins):.1f} to {max(margins):.0f} "
        "times as often as we do. It matches or beats us "
        f"{_where([point for point in points if margin(point) <= 1])}."
    )


def _encode_times(point: Point) -> Row:
    return _beside_the_paper(point, "encode")


def _decode_times(point: Point) -> Row:
    whole_set = three_digits(1e9 * point.measured[OURS].decode_seconds / point.k)
    return {**_beside_the_paper(point, "decode"), "ours, ns a query in a call of k": whole_set}


def _milliseconds(found: Measurement, step: str) -> float:
    return 1e3 * (found.encode_seconds if step == "encode" else found.small_call_seconds)


def _beside_the_paper(point: Point, step: str) -> Row:
    row: dict[str, str | None] = {}
    for name, prefix in PAPER_NAMES.items():
        row[name] = three_digits(_milliseconds(point.measured[name], step))
        theirs = "paper's" if name == OURS else f"paper's {name}"
        row[theirs] = point.quote(f"{prefix}_{step}_ms")
    row["tuned BLIP"] = three_digits(_milliseconds(point.measured["tuned BLIP"], step))
    return row


def _summarise_times(points: Sequence[Point], step: str) -> list[str]:
    if not points[0].paper:
        return []
    lines = []
    for name, prefix in PAPER_NAMES.items():
        ratios = [
            _milliseconds(point.measured[name], step) / float(point.paper[f"{prefix}_{step}_ms"])
            for point in points
        ]
        slower = [point for point, ratio in zip(points, ratios, strict=True) if ratio > 1]
        lines.append(
            f"- {name if name == OURS else f'Our {name}'} takes {min(ratios):.2f} to "
            f"{max(ratios):.2f} times the paper's time, and is slower {_where(slower)}."
        )
    return ["\n".join(lines)]


def _where(points: Sequence[Point]) -> str:
    if len(points) == len(SET_SIZES) * len(_FIELD_BITS):
        return "at every point"
    places = []
    for k in SET_SIZES:
        epsilons = [f"{point.plan.epsilon:.2f}" for point in points if point.k == k]
        if epsilons:
            which = "every ε" if len(epsilons) == len(_FIELD_BITS) else f"ε = {', '.join(epsilons)}"
            places.append(f"k = {power_of_two(k)} ({which})")
    return f"at {' and '.join(places)}" if places else "at no point"
