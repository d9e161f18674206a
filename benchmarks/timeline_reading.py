"""Times the reading of a timeline: `python -m benchmarks.timeline_reading [queries] [age]`."""

import argparse
import datetime
import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.command_line import add_parts
from benchmarks.suite.report import HEADER, Row, time_over
from dpset_beam import Periods, Plan, Timeline, encode_table

_START = datetime.date(2024, 1, 1)
_WEEKS, _USERS, _QUERIES = 13, 10**5, 10**6


def queries(folder: Path, turns: int) -> Iterator[Row]:
    """Compares a million queries of 13 weeks with the same of one week, on one thread."""
    random = np.random.default_rng(0)

    def pairs(rows: int) -> dict[str, pa.Array]:
        numbers = {"user": random.integers(0, _USERS, rows), "item": random.zipf(1.2, rows) % 10**6}
        return {name: pa.array(values).cast(pa.string()) for name, values in numbers.items()}

    rows = _WEEKS * 200_000
    days = np.datetime64(_START) + random.integers(0, 7 * _WEEKS, rows)
    events, asked = pa.table(pairs(rows) | {"time": days}), pairs(_QUERIES).values()
    weeks = Periods("week", _START, _START + datetime.timedelta(weeks=_WEEKS))
    kinds = {"pools": (Plan(5.56, pools=16), None), "a roster": (Plan(5.56), range(_USERS))}
    for name, (plan, roster) in kinds.items():
        encode_table(events, plan, folder / name, periods=weeks, users=roster)
        windows = [Timeline(folder / name, last=last) for last in (_WEEKS, 1)]
        whole, one = _fastest(turns, lambda window: window.decode(*asked, threads=1), windows)
        yield time_over(f"a million queries of {_WEEKS} weeks, with {name}", whole, "of one", one)


def age(folder: Path, turns: int) -> Iterator[Row]:
    """Compares the time to open and ask the last 13 of ten years of days, and of one year."""
    logging.getLogger("dpset_beam").setLevel(logging.ERROR)
    ages, events = (3650, 365), {"user": ["ada"], "item": ["tea"], "time": [_START]}
    for days in ages:
        periods = Periods("day", _START - datetime.timedelta(days - 1), "2024-01-02")
        encode_table(events, Plan(5.56, pools=1), folder / str(days), periods=periods)

    def ask(days: int) -> None:
        with Timeline(folder / str(days), last=_WEEKS) as window:
            window.contains("ada", "tea")

    ten, one = _fastest(10 * turns, ask, list(ages))
    yield time_over("opening a window of 3,650 days' timeline", ten, "of 365", one)


def _fastest(turns: int, work: Callable, cases: list) -> np.ndarray:
    """The least processor time for each case. They take turns, and the first turn loads."""

    def timed(case: object) -> float:
        began = time.process_time()
        work(case)
        return time.process_time() - began

    return np.min([list(map(timed, cases)) for _ in range(turns + 1)], axis=0)


def main() -> None:
    parts = {"queries": queries, "age": age}
    parser = argparse.ArgumentParser(description=__doc__)
    add_parts(parser, "parts", parts)
    parser.add_argument("--turns", type=int, default=3)
    args = parser.parse_args()
    print(HEADER)
    for name in args.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            for row in parts[name](Path(folder), args.turns):
                print(row, flush=True)


if __name__ == "__main__":
    main()
