"""The total size of a release on real data, with adaptive and with fixed size."""

import csv
import dataclasses
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import dpset_beam
from benchmarks.figures import style
from benchmarks.figures.measure import OURS
from benchmarks.figures.page import Page, Row, table

_EPSILON = 3.0

Pairs = Iterable[tuple[str, str]]


def _msweb(path: Path) -> Pairs:
    return ((row["user"], row["item"]) for row in csv.DictReader(path.read_text().splitlines()))


def _movietweetings(path: Path) -> Pairs:
    rows = (line.split("::") for line in path.read_text().splitlines())
    return ((user, movie) for user, movie, *_ in rows)


def _online_retail(path: Path) -> Pairs:
    rows = pq.read_table(path, columns=["CustomerID", "Description"]).drop_null().to_pylist()
    return ((str(int(row["CustomerID"])), row["Description"]) for row in rows)


_SOURCES = {
    "Microsoft Web": ("msweb/visits.csv", _msweb),
    "MovieTweetings": ("movietweetings/ratings.dat", _movietweetings),
    "Online Retail": ("online-retail/online_retail.parquet", _online_retail),
}


@dataclasses.dataclass(frozen=True)
class _Totals:
    set_sizes: list[int]
    # Bytes of serialized records.
    adaptive: int
    fixed: int


def report(page: Page, folder: Path) -> None:
    totals = {
        name: _encode_both_ways(read(folder / file))
        for name, (file, read) in _SOURCES.items()
        if (folder / file).exists()
    }
    if not totals:
        page.fill("real-data", "The real data was not at hand for this run, so this was skipped.")
        return
    _draw(page, totals)
    image = "![Total bytes with adaptive and with fixed size](images/adaptive-against-fixed.png)"
    page.fill("real-data", image, table([_row(*entry) for entry in totals.items()]))


def _encode_both_ways(pairs: Pairs) -> _Totals:
    sets = defaultdict(set)
    for user, item in pairs:
        sets[user].add(item)
    sizes = [len(items) for items in sets.values()]

    def total(plan: dpset_beam.Plan) -> int:
        records = (dpset_beam.encode(list(items), plan, user=user) for user, items in sets.items())
        return sum(record.ByteSize() for record in records)

    plans = dpset_beam.Plan(_EPSILON), dpset_beam.Plan(_EPSILON, max_items=max(sizes))
    return _Totals(sizes, *map(total, plans))


def _row(name: str, totals: _Totals) -> Row:
    return {
        "data": name,
        "users": f"{len(totals.set_sizes):,}",
        "median set": f"{np.median(totals.set_sizes):.0f}",
        "largest set": f"{max(totals.set_sizes):,}",
        "adaptive, bytes": f"{totals.adaptive:,}",
        "fixed, bytes": f"{totals.fixed:,}",
        "fixed / adaptive": f"{totals.fixed / totals.adaptive:.2f}",
    }


def _draw(page: Page, totals: dict[str, _Totals]) -> None:
    figure, (panel,) = style.new_chart(f"Every user's record at ε = {_EPSILON:g}", 1)
    places = np.arange(len(totals))
    for shift, label, color, sizes in (
        (-0.2, "adaptive size", style.LINES[OURS]["color"], [t.adaptive for t in totals.values()]),
        (0.2, "fixed at the largest set's size", "#AAAAAA", [t.fixed for t in totals.values()]),
    ):
        bars = panel.bar(places + shift, np.divide(sizes, 1e6), 0.38, label=label, color=color)
        panel.bar_label(bars, fmt="%.2f", padding=2)
    panel.set_xticks(places, list(totals))
    panel.set_ylabel("total MB")
    panel.grid(False, axis="x")
    style.add_legend(figure)
    page.add_image("adaptive-against-fixed", figure)
