"""The 10-million-row job on a Flink cluster on this machine."""

import os
from collections.abc import Iterator
from pathlib import Path

from benchmarks.suite import workloads
from benchmarks.suite.commands import dpset
from benchmarks.suite.jobs import ROWS, USERS
from benchmarks.suite.report import Row
from dpset_beam import Store
from tests.runners.flink import flink_cluster


def measure(folder: Path) -> Iterator[Row]:
    rows, store = workloads.uniform(folder, ROWS, USERS), folder / "from-flink"
    for parallelism in (1, 2):
        with flink_cluster(parallelism) as cluster:
            job = ("--epsilon=3", "--output", store, "--overwrite", *cluster.flags)
            dpset("encode", workloads.uniform(folder, 1000, 100), *job)  # Warms Java up.
            before = _busy_seconds()
            cost = dpset("encode", rows, *job)
            busy, shuffled = _busy_seconds() - before, cluster.shuffle_bytes()
        yield Row(
            f"Flink, parallelism {parallelism}, 10 million rows, {len(Store(store)):,} users",
            f"{cost.seconds:.1f} s; a row takes {shuffled / ROWS:.1f} bytes of shuffle "
            f"and {1e6 * busy / ROWS:.2f} µs of CPU",
        )


def _busy_seconds() -> float:
    """Of the whole machine, which takes in Java, the workers and the launcher."""
    user, nice, system = map(int, Path("/proc/stat").read_text().split()[1:4])
    return (user + nice + system) / os.sysconf("SC_CLK_TCK")
