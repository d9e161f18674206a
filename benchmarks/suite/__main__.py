"""Prints the table of docs/performance.md. Run it on Linux, on a machine that is otherwise idle."""

import argparse
import tempfile
from pathlib import Path

import pyarrow as pa

from benchmarks.suite import flink, jobs, library
from benchmarks.suite.report import HEADER

PARTS = {
    "library": library.measure,
    "start-up": jobs.start_up,
    "jobs": jobs.against_beam,
    "scale": jobs.scale,
    "flink": flink.measure,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parts = parser.parse_args().only
    pa.set_cpu_count(1)
    print(HEADER)
    with tempfile.TemporaryDirectory() as folder:
        for part in parts:
            for row in PARTS[part](Path(folder)):
                print(row, flush=True)


if __name__ == "__main__":
    main()
