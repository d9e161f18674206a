"""Prints the tables of docs/reference/performance.md.

Run it on Linux, on a machine that is otherwise idle.
"""

import argparse
import tempfile
from pathlib import Path

import pyarrow as pa

from benchmarks import command_line, datasets
from benchmarks.suite import columns, flink, jobs, library, serving
from benchmarks.suite.report import HEADER
from benchmarks.suite.workloads import Workloads

SECTIONS = {
    "library": library.measure,
    "columns": columns.measure,
    "serving": serving.measure,
    "jobs": jobs.measure,
    "beam": jobs.against_beam,
    "large": jobs.large,
    "flink": flink.measure,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.suite", description=__doc__)
    command_line.add_parts(parser, "sections", SECTIONS)
    datasets.add_option(parser, datasets.MSWEB)
    parser.add_argument("--shrink", type=int, default=1, help="divides the inputs' sizes by this")
    parser.add_argument(
        "--turns", type=int, default=3, help="a command's time is the best of these"
    )
    options = parser.parse_args()
    if min(options.shrink, options.turns) < 1:
        parser.error("--shrink and --turns must be 1 or more")
    pa.set_cpu_count(1)
    with tempfile.TemporaryDirectory() as folder:
        workloads = Workloads(Path(folder), options.data, options.shrink, options.turns)
        for section in options.sections or ["library", "columns", "jobs"]:
            print(f"\n{section}\n\n{HEADER}", flush=True)
            for row in SECTIONS[section](workloads):
                print(row, flush=True)


if __name__ == "__main__":
    main()
