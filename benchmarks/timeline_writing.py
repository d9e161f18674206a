"""Times the release of a timeline: `python -m benchmarks.timeline_writing [weeks] [age]`."""

import argparse
import datetime
import logging
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.command_line import add_parts
from benchmarks.suite import commands
from benchmarks.suite.report import HEADER, Row, time_over
from dpset_beam import Periods, Plan, encode_table

_START = datetime.date(2024, 1, 1)
_WEEKS, _WEEK_SECONDS = 52, 7 * 86400


def weeks(folder: Path, rows: int, turns: int) -> Iterator[Row]:
    """Compares 52 weeks with one pooled store, from one CSV file whose rows are in no order."""
    random, path = np.random.default_rng(0), folder / "events.csv"
    first = int(datetime.datetime.combine(_START, datetime.time(), datetime.UTC).timestamp())
    seconds = random.integers(first, first + _WEEKS * _WEEK_SECONDS, rows)
    columns = {
        "user": _named("user-", random.integers(0, rows // 50, rows)),
        "item": _named("item-", random.zipf(1.2, rows) % 10**6),
        "time": pa.array(seconds, pa.timestamp("s", "UTC")),
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))

    def encode(*flags: str) -> commands.Command:
        options = "--epsilon=5.56", "--pools=16", f"--output={folder / 'out'}"
        command = commands.dpset("encode", path, *options, *flags, cores=2)

        def afresh() -> commands.Cost:
            shutil.rmtree(folder / "out", ignore_errors=True)
            return command()

        return afresh

    end = _START + datetime.timedelta(weeks=_WEEKS)
    weekly = encode("--period=week", f"--from={_START}", f"--until={end}")
    ours, one = commands.fastest(turns, weekly, encode())
    work, rival = f"{_WEEKS} weeks of {rows:,} rows with text times", "one pooled store"
    yield time_over(work, ours.seconds, rival, one.seconds)
    yield time_over("its processor time", ours.processor_seconds, rival, one.processor_seconds)
    memory = f"{ours.gigabytes:.2f} GB", f"{rival}: {one.gigabytes:.2f} GB"
    yield Row("its peak memory", *memory, f"{ours.gigabytes / one.gigabytes:.2f}×")


def age(folder: Path, rows: int, turns: int) -> Iterator[Row]:
    """Compares the time to add one day to ten years of days, and to one year."""

    def release(days: int, first: int, end: int) -> float:
        start, until = (_START + datetime.timedelta(day) for day in (first, end))
        events = {"user": ["ada"], "item": ["tea"], "time": [start]}
        began, periods = time.perf_counter(), Periods("day", start, until)
        encode_table(events, Plan(5.56, pools=1), folder / str(days), periods=periods)
        return time.perf_counter() - began

    logging.getLogger("dpset_beam").setLevel(logging.ERROR)
    ages = 3650, 365
    for days in ages:
        release(days, -days, 0)
    times = [[release(days, day, day + 1) for days in ages] for day in range(10 * turns)]
    ten, one = np.median(times, axis=0)
    yield time_over("adding a day to 3,650", ten, "to 365", one)


def _named(prefix: str, numbers: np.ndarray) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")


def main() -> None:
    parts = {"weeks": weeks, "age": age}
    parser = argparse.ArgumentParser(description=__doc__)
    add_parts(parser, "parts", parts)
    parser.add_argument("--rows", type=int, default=10**7)
    parser.add_argument("--turns", type=int, default=2)
    args = parser.parse_args()
    print(HEADER)
    for name in args.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            for row in parts[name](Path(folder), args.rows, args.turns):
                print(row, flush=True)


if __name__ == "__main__":
    main()
