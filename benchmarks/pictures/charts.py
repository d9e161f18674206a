"""The pictures that plot figures: a plan's own, and those of the performance page."""

import math
import re
from dataclasses import dataclass

from benchmarks.pictures.canvas import DOCS, Canvas
from dpset_beam import Plan, error_lower_bound

_EPSILONS = [tenths / 10 for tenths in range(5, 81)]
_LARGE_SET = 65_536
_TOP = 52
_BOTTOM = 262


@dataclass(frozen=True)
class _Panel:
    """Axes with ε across, and with values from `low` to `high` upwards."""

    canvas: Canvas
    left: float
    low: float
    high: float

    def x(self, epsilon: float) -> float:
        return self.left + epsilon / _EPSILONS[-1] * 280

    def y(self, value: float) -> float:
        return _BOTTOM - (value - self.low) / (self.high - self.low) * (_BOTTOM - _TOP)

    def axes(self, title: str, ticks: dict[float, str]) -> None:
        self.canvas.text(self.left - 44, 26, title, "ink bold", size=15, anchor="start")
        for value, label in ticks.items():
            self.canvas.line([(self.x(0), self.y(value)), (self.x(8), self.y(value))], "rule")
            self.canvas.text(self.left - 8, self.y(value), label, "grey", size=13, anchor="end")
        for epsilon in range(9):
            self.canvas.text(self.x(epsilon), _BOTTOM + 16, str(epsilon), "grey", size=13)
        self.canvas.text(self.x(4), _BOTTOM + 38, "ε (smaller is more private)", "grey", size=13)

    def points(self, values: list[float]) -> list[tuple[float, float]]:
        return [(self.x(e), self.y(value)) for e, value in zip(_EPSILONS, values, strict=True)]


def error_and_size() -> Canvas:
    canvas = Canvas(
        352,
        "As ε grows from 0.5 to 8, the error falls from 39% to under 0.1%, and stays close to "
        "the least possible. The size grows with ε, and is smaller with the option within.",
    )
    errors = _Panel(canvas, 64, math.log(0.0003), math.log(0.5))
    rates = (0.5, 0.2, 0.05, 0.01, 0.002, 0.0003)
    errors.axes("Wrong answers", {math.log(rate): f"{100 * rate:g}%" for rate in rates})
    sizes = _Panel(canvas, 432, 0, 18)
    sizes.axes("Bits per item, in a large set", {bits: str(bits) for bits in range(0, 19, 3)})

    for within, colour, width in [(None, "blue", 4), (0.02, "green", 2)]:
        plans = [Plan(epsilon, within=within) for epsilon in _EPSILONS]
        canvas.line(errors.points([math.log(plan.error) for plan in plans]), colour, width=width)
        bits = [8 * plan.solution_bytes(_LARGE_SET) / _LARGE_SET for plan in plans]
        canvas.line(sizes.points(bits), colour, width=2.5)
    least = [math.log(error_lower_bound(epsilon)) for epsilon in _EPSILONS]
    canvas.line(errors.points(least), "ink", dashed=True)

    x = errors.x(3)
    y = errors.y(math.log(Plan(3).error))
    canvas.rectangle(x - 5, y - 5, 10, 10, "blue paper-line", radius=5)
    canvas.text(x + 12, y - 12, f"{Plan(3).error:.1%} at ε = 3", size=13, anchor="start")
    canvas.text(72, 240, "The three lines nearly coincide.", "grey", size=13, anchor="start")

    for left, label, colour in [
        (110, "Plan(ε)", "blue"),
        (230, "Plan(ε, within=0.02), and pools", "green"),
        (490, "least possible error", "ink"),
    ]:
        is_bound = colour == "ink"
        stroke = [(left, 330), (left + 24, 330)]
        canvas.line(stroke, colour, width=1 if is_bound else 2.5, dashed=is_bound)
        canvas.text(left + 32, 330, label, size=13, anchor="start")
    return canvas


# A label, the rival's name, and patterns for the work and the rival in a row of the page.
_RACES = {
    "One set of a million items, per item": [
        ("encode", "OpenDP's ALP", "`encode`", "OpenDP"),
        ("encode", "Bloom filter, not private", "`encode`.*default plan", "rbloom"),
        ("decode", "Bloom filter, not private", "`decode`.*default plan", "rbloom"),
    ],
    "A whole job of 10 million rows, on one core": [
        ("encode\n200,000 users", "DuckDB, only grouping", ".*200,000 users", "DuckDB"),
        ("encode\n3 million users", "DuckDB, only grouping", r".*3,\d+,\d+ users", "DuckDB"),
        ("encode\n200,000 users", "Beam, only grouping", ".*200,000 users", ".* GroupByKey"),
        ("decode", "Beam, only joining", "`dpset decode`", ".*CoGroupByKey"),
    ],
}


def _time_ratio(page: str, work: str, rival: str) -> float:
    """Returns our time over the rival's, from the first table row that matches."""
    for line in page.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if len(cells) >= 3 and re.match(work, cells[0]) and re.match(rival, cells[-2]):
            number, _, words = cells[-1].replace(",", "").partition("×")
            return 1 / float(number) if "as fast" in words else float(number)
    raise LookupError(f"performance.md has no row that compares {work!r} with {rival!r}")


def speed() -> Canvas:
    page = (DOCS / "reference/performance.md").read_text(encoding="utf-8")
    canvas = Canvas(480, "Times of dpset-beam beside its rivals, from the performance page.")
    y = 28
    for title, races in _RACES.items():
        canvas.text(20, y, title, "ink bold", size=15, anchor="start")
        y += 32
        for label, rival, *patterns in races:
            ratio = _time_ratio(page, *patterns)
            verdict = f"{ratio:.3g}× the time" if ratio > 1 else f"{1 / ratio:.3g}× as fast"
            bars = [("dpset", ratio, "blue", verdict), (rival, 1, "grey", "")]
            canvas.text(20, y + 10, label, anchor="start")
            for name, time, colour, note in bars:
                length = max(2, 300 * time / max(ratio, 1))
                canvas.text(300, y, name, colour, size=13, anchor="end")
                canvas.rectangle(310, y - 7, length, 14, colour, radius=2)
                canvas.text(317 + length, y, note, "blue bold", size=13, anchor="start")
                y += 19
            y += 12
        y += 6
    canvas.text(716, 458, "Shorter is faster. Each pair has its own scale.", "grey", anchor="end")
    return canvas
