"""Whole `dpset` commands on the embedded runner."""

import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.suite import workloads
from benchmarks.suite.commands import Cost, dpset, python
from benchmarks.suite.report import Row, at_least, at_most, under

ROWS, USERS = 10**7, 200_000
_TURNS = 5


@functools.cache
def encode(rows: Path, cores: int = 1, turns: int = _TURNS) -> Cost:
    output = ("--output", rows.with_suffix(""), "--overwrite")
    return dpset("encode", rows, "--epsilon=3", *output, cores=cores, turns=turns)


def plain_beam(*arguments: str | Path, turns: int = 1) -> Cost:
    return python("-m", "benchmarks.suite.plain_beam", *arguments, turns=turns)


def _faster(work: str, ours: Cost, other: Cost, times: float) -> Row:
    detail = f"{ours.seconds:.1f} against {other.seconds:.1f} s"
    return at_least(work, other.seconds / ours.seconds, times, detail)


def against_beam(folder: Path) -> Iterator[Row]:
    rows, sparse = (workloads.uniform(folder, ROWS, users) for users in (USERS, 3_150_000))
    work = "`dpset encode`, 10 million rows, 200,000 users, speed over a read and GroupByKey"
    yield _faster(work, encode(rows), plain_beam("group", rows), 6)
    yield under("its memory", encode(rows).gigabytes, 3, "GB")
    floor = plain_beam("read", rows, turns=_TURNS).seconds
    yield Row("the floor: Beam starts, and only reads those rows in batches", f"{floor:.1f} s")
    yield _faster("the same with 3 million users", encode(sparse), plain_beam("group", sparse), 3)

    def decode(cores: int, output: str = "answers.parquet") -> Cost:
        paths = ("--encodings", rows.with_suffix(""), "--output", folder / output)
        return dpset("decode", rows, *paths, cores=cores, turns=_TURNS)

    decoded, joined = decode(1), plain_beam("join", rows, rows.with_suffix(""))
    yield _faster(
        "`dpset decode`, 10 million queries, speed over a CoGroupByKey", decoded, joined, 6
    )
    for name, two, one in (
        ("encode, 200,000 users", encode(rows, cores=2), encode(rows)),
        ("encode, 3 million users", encode(sparse, cores=2), encode(sparse)),
        ("decode into one Parquet file", decode(2), decoded),
        ("decode into shards", decode(2, "answers"), decode(1, "answers")),
    ):
        yield _faster(f"two cores, speed over one: {name}", two, one, 1.4)


def scale(folder: Path) -> Iterator[Row]:
    small = encode(workloads.uniform(folder, ROWS, USERS))
    large = encode(workloads.uniform(folder, 10 * ROWS, 10 * USERS), turns=1)
    detail = f"{large.seconds:.0f} against {small.seconds:.1f} s"
    work = "100 million rows, 2 million users, time over 10 million"
    yield at_most(work, large.seconds / small.seconds, 12, detail)
    yield under("its memory", large.gigabytes, 12, "GB")
    for work, rows in (
        ("one user with 2^24 items", workloads.one_large_set(folder, 2**24)),
        ("one user whose 5 items fill 50 million rows", workloads.uniform(folder, 5 * ROWS, 1, 5)),
    ):
        cost = encode(rows, turns=1)
        yield under(work, cost.gigabytes, 4, "GB", f"{cost.seconds:.1f} s")


def start_up(folder: Path) -> Iterator[Row]:
    for arguments in (["plan", "--epsilon=3"], ["--help"]):
        yield under(f"`dpset {arguments[0]}`", dpset(*arguments, turns=_TURNS).seconds, 0.5, "s")
    rows = workloads.uniform(folder, 1000, 100)
    small = ("encode", rows, "--epsilon=3", "--output", folder / "small", "--overwrite")
    with tempfile.TemporaryDirectory() as empty_cache:
        first = dpset(*small, NUMBA_CACHE_DIR=empty_cache)
        warm = dpset(*small, turns=_TURNS, NUMBA_CACHE_DIR=empty_cache)
    yield under("a small encode, warm", warm.seconds, 4, "s")
    yield under("a small encode, compiling its kernels", first.seconds, 20, "s")
