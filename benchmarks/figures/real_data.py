"""The total size of a release on real data, with adaptive size, fixed size and `within`."""

import dataclasses
import os
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import dpset_beam
from benchmarks import datasets
from benchmarks.figures import style
from benchmarks.figures.measure import OURS
from benchmarks.figures.page import Page
from benchmarks.suite import commands

_WITHIN = 0.02


@dataclasses.dataclass(frozen=True)
class _Totals:
    # Bytes of serialized records.
    adaptive: int
    fixed: int
    within: int


def report(page: Page, folder: Path) -> None:
    totals = {data.name: _encode_each_way(data.read(folder / data.file)) for data in datasets.ALL}
    _draw(page, totals)


def _encode_each_way(pairs: datasets.Pairs) -> _Totals:
    users, items = zip(*set(pairs), strict=True)
    sizes = list(Counter(users).values())

    def total(*flags: str) -> int:
        with tempfile.TemporaryDirectory() as folder:
            rows, store = Path(folder, "rows.parquet"), Path(folder, "store")
            pq.write_table(pa.table({"user": users, "item": items}), rows)
            commands.encode(rows, store, *flags, cores=os.cpu_count() or 1)()
            return sum(record.ByteSize() for record in dpset_beam.Store(store))

    return _Totals(total(), total(f"--max-items={max(sizes)}"), total(f"--within={_WITHIN}"))


def _draw(page: Page, totals: dict[str, _Totals]) -> None:
    figure, (panel,) = style.new_chart(f"Every user's record at ε = {commands.EPSILON}", 1)
    places = np.arange(len(totals))
    for shift, label, color, sizes in (
        (-0.27, "adaptive size", style.LINES[OURS]["color"], [t.adaptive for t in totals.values()]),
        (0, f"adaptive, within {_WITHIN:.0%}", "#E69F00", [t.within for t in totals.values()]),
        (0.27, "fixed at the largest set's size", "#AAAAAA", [t.fixed for t in totals.values()]),
    ):
        bars = panel.bar(places + shift, np.divide(sizes, 1e6), 0.26, label=label, color=color)
        panel.bar_label(bars, fmt="%.2f", padding=2)
    panel.set_xticks(places, list(totals))
    panel.set_ylabel("total MB")
    panel.grid(False, axis="x")
    style.add_legend(figure)
    page.add_image("adaptive-against-fixed", figure)
