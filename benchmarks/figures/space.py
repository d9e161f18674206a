"""Away from the paper's points, where a baseline can win: few bits, many bits and small sets."""

import statistics

import numpy as np

import dpset_beam
from benchmarks.figures import measure, style
from benchmarks.figures.measure import BASELINES, COLUMNS, OURS, Measurement
from benchmarks.figures.page import Page, Row

_K = 2**16
_EPSILON = 3.0
_BITS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 16)
_SMALL_SETS = (2, 8, 32, 256)
_RECORDS_FOR_A_MEAN = 1000


def report(page: Page) -> None:
    points = {bits: _at_pinned_bits(bits) for bits in _BITS}
    page.add_table("error-against-bits", [_bits_row(*entry) for entry in points.items()])
    _draw(page, list(points.values()))
    rows = [_small_set_row(epsilon, k) for epsilon in (1.0, 3.0) for k in _SMALL_SETS]
    page.add_table("small-sets", rows)


def _at_pinned_bits(bits: int) -> dict[str, Measurement]:
    plan = dpset_beam.Plan(_EPSILON, max_items=_K, bits=bits)
    ours = measure.ours(plan, _K)
    # A plan that is no better than a coin toss stores nothing; the rivals still get their bits.
    size = ours.size or bits * _K // 8
    return {OURS: ours} | {name: measure.baseline(name, _EPSILON, _K, size) for name in BASELINES}


def _bits_allowed(measured: dict[str, Measurement]) -> float:
    return 8 * max(found.size for found in measured.values()) / _K


def _bits_row(bits: int, measured: dict[str, Measurement]) -> Row:
    return {
        "bits_option": str(bits),
        "bits_an_item": f"{_bits_allowed(measured):.2f}",
        **{COLUMNS[name]: f"{found.error:.4f}" for name, found in measured.items()},
    }


def _small_set_row(epsilon: float, k: int) -> Row:
    plan, items = dpset_beam.Plan(epsilon), measure.arrow_items(k)
    size = statistics.fmean(
        len(dpset_beam.encode(items, plan).solution) for _ in range(_RECORDS_FOR_A_MEAN)
    )
    # BLIP's error depends on the bits an item alone, and a large set measures it more finely.
    blip = measure.baseline("tuned BLIP", epsilon, _K, round(size * _K / k))
    return {
        "ε": f"{epsilon:g}",
        "items": str(k),
        "mean bytes": f"{size:.0f}",
        "error bound": f"{dpset_beam.error_lower_bound(epsilon):.4f}",
        f"{OURS}, planned": f"{plan.error:.4f}",
        "tuned BLIP": f"{blip.error:.4f}",
    }


def _draw(page: Page, points: list[dict[str, Measurement]]) -> None:
    figure, (panel,) = style.new_chart(f"Error against space at ε = {_EPSILON:g}, k = {_K:,}", 1)
    bits = [_bits_allowed(point) for point in points]
    for name in points[0]:
        errors = [point[name].error for point in points]
        panel.plot(bits, errors, label=name, markersize=5, **style.LINES[name])
    least = dpset_beam.error_lower_bound(_EPSILON)
    allowed = np.geomspace(0.5, least, 100).tolist()
    needed = [dpset_beam.space_lower_bound(_K, error) / _K for error in allowed]
    panel.plot([*needed, max(bits)], [*allowed, least], label="lower bounds", **style.BOUND)
    panel.set(xlabel="bits an item", ylabel="the larger error rate")
    style.use_log_scale(panel)
    style.add_legend(figure)
    page.add_image("error-against-bits", figure)
