"""The Vandermonde mechanism's error, space and time, beside the band mechanism's."""

import math

import dpset_beam
from benchmarks.figures import measure
from benchmarks.figures.page import Page, Row, power_of_two
from benchmarks.suite.report import three_digits

_K = 2**16
_TIMED_EPSILON = 3.0
_TIMED_SIZES = (2**14, 2**16, 2**18, 2**20)
_TIMED_RUNS = 5
# Few enough that each is answered by itself, as queries spread over many users are.
_LONE_QUERIES = 100


def report_error(page: Page) -> None:
    page.add_table("vandermonde-error", [_error_row(epsilon) for epsilon in (0.5, 1.0, 3.0)])


def report_times(page: Page) -> None:
    times = {k: _best_times(k) for k in _TIMED_SIZES}
    rows = [
        {
            "k": power_of_two(k),
            "encode, ms": three_digits(1e3 * encode),
            "against k/4": f"{encode / times[k // 4][0]:.1f}×" if k // 4 in times else "",
            f"µs a query in a call of {_LONE_QUERIES}": three_digits(1e6 * few / _LONE_QUERIES),
            "µs a query in a call of k": three_digits(1e6 * whole_set / k),
        }
        for k, (encode, few, whole_set) in times.items()
    ]
    page.add_table("vandermonde-time", rows)


def _error_row(epsilon: float) -> Row:
    found = measure.ours(dpset_beam.Plan(epsilon, max_items=_K, mechanism="vandermonde"), _K)
    bound = dpset_beam.error_lower_bound(epsilon)
    band = dpset_beam.Plan(epsilon, max_items=_K)
    blip = measure.baseline("tuned BLIP", epsilon, _K, found.size)
    return {
        "ε": f"{epsilon:g}",
        "error bound": f"{bound:.4f}",
        "false positives": f"{found.false_positives:.4f}",
        "false negatives": f"{found.false_negatives:.4f}",
        "tuned BLIP, equal space": f"{blip.error:.4f}",
        "bits an item": f"{8 * found.size / _K:.0f}",
        "paper's log2(1/α)": f"{-math.log2(bound):.2f}",
        "band's planned error": f"{band.error:.4f}",
        "band's bits an item": f"{8 * band.solution_bytes(_K) / _K:.2f}",
    }


def _best_times(k: int) -> list[float]:
    """The seconds to encode, to answer a few queries, and to answer k."""
    plan = dpset_beam.Plan(_TIMED_EPSILON, max_items=k, mechanism="vandermonde")
    items = measure.arrow_items(k)

    def run() -> list[float]:
        record, seconds = measure.timed(dpset_beam.encode, items, plan)
        calls = items[:_LONE_QUERIES], items
        return [seconds, *(measure.timed(dpset_beam.decode, record, asked)[1] for asked in calls)]

    return [min(times) for times in zip(*(run() for _ in range(_TIMED_RUNS)), strict=True)]
