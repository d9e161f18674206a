"""Whole `dpset` commands on the embedded runner."""

import functools
from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks import datasets
from benchmarks.suite.commands import Command, Cost, dpset, encode, fastest, python
from benchmarks.suite.library import best_seconds
from benchmarks.suite.report import Row, duration, speed_over, three_digits, time_over
from benchmarks.suite.workloads import Rows, Workloads
from dpset_beam import Store


def measure(work: Workloads) -> Iterator[Row]:
    yield from _start_up(work)
    for rows in work.dense(), work.sparse():
        duckdb = python("-m", "benchmarks.suite.plain_duckdb", rows.path, work.folder / "sets")
        ours, theirs = fastest(work.turns, encode(rows.path, rows.store), duckdb)
        yield time_over(_encoding(rows), ours.seconds, "DuckDB, grouping alone", theirs.seconds)
        yield time_over(
            "its processor time", ours.processor_seconds, "DuckDB's", theirs.processor_seconds
        )
        yield _memory(ours)
    yield from _pooled(work, theirs)
    yield _decode_on_two_cores(work, "answers.parquet", "one Parquet file")
    if work.data:
        yield _store_size(work.data / datasets.MSWEB.file, work.folder / "msweb")


def against_beam(work: Workloads) -> Iterator[Row]:
    """Beside Beam's own steps, which only group the rows, and with a second core."""
    for rows in work.dense(), work.sparse():
        commands = (encode(rows.path, rows.store, cores=cores) for cores in (1, 2))
        one, two = fastest(work.turns, *commands)
        grouped = _plain_beam("group", rows.path)()
        yield speed_over(_encoding(rows), one.seconds, "a read and GroupByKey", grouped.seconds)
        yield speed_over("the same on two cores", two.seconds, "one core", one.seconds)
    rows = work.dense()
    decoded, read = fastest(
        work.turns, _decode(rows, work.folder / "answers.parquet"), _plain_beam("read", rows.path)
    )
    joined = _plain_beam("join", rows.path, rows.store)()
    yield speed_over(_decoding(rows), decoded.seconds, "a CoGroupByKey", joined.seconds)
    yield _decode_on_two_cores(work, "answers", "shards")
    yield Row(f"Beam starts, and only reads {rows.count:,} rows in batches", duration(read.seconds))


def large(work: Workloads) -> Iterator[Row]:
    rows, tenth = work.uniform(10**8, 2 * 10**6), work.dense()
    (reference,) = fastest(work.turns, encode(tenth.path, tenth.store))
    cost = encode(rows.path, rows.store)()
    yield time_over(_encoding(rows), cost.seconds, "a tenth of both", reference.seconds)
    yield _memory(cost)
    for name, rows in (
        ("one user with {:,} items", work.one_large_set(2**24)),
        ("one user whose 5 items fill {:,} rows", work.uniform(5 * 10**7, 1, 5)),
    ):
        cost = encode(rows.path, rows.store)()
        yield Row(f"`dpset encode`, {name.format(rows.count)}", duration(cost.seconds))
        yield _memory(cost)


def _pooled(work: Workloads, duckdb: Cost) -> Iterator[Row]:
    """Follows the sparse rows' own release, and compares with that."""
    rows, store, flag = work.sparse(), work.folder / "pooled", "--pools=256"
    few, many = fastest(work.turns, *(encode(r.path, store, flag) for r in (work.dense(), rows)))
    yield time_over("the same into 256 pools", many.seconds, "DuckDB", duckdb.seconds)
    yield _memory(many)._replace(compared_with=f"with 200,000 users: {few.gigabytes:.2f} GB")
    asked = pq.read_table(rows.path)[: 2**20].columns
    calls = (functools.partial(Store(path).decode, *asked) for path in (store, rows.store))
    pooled, plain = best_seconds(len(asked[0]), *calls, turns=5)
    yield time_over("`Store.decode` on those pools, each query", pooled, "a record a user", plain)


def _start_up(work: Workloads) -> Iterator[Row]:
    for arguments in (["--help"], ["plan", "--epsilon=3"]):
        (cost,) = fastest(work.turns, dpset(*arguments))
        yield Row(f"`dpset {arguments[0]}`", duration(cost.seconds))
    rows = work.tiny()
    # This one leaves the usual cache warm for the commands that follow.
    encode(rows.path, rows.store)()
    small = encode(rows.path, rows.store, NUMBA_CACHE_DIR=str(work.folder / "empty-cache"))
    first, (warm,) = small(), fastest(work.turns, small)
    name = f"a first `dpset encode` of {rows.count:,} rows, which compiles"
    yield time_over(name, first.seconds, "a later one", warm.seconds)


def _decode_on_two_cores(work: Workloads, output: str, form: str) -> Row:
    rows = work.dense()
    one, two = fastest(work.turns, *(_decode(rows, work.folder / output, n) for n in (1, 2)))
    name = f"{_decoding(rows)}, on two cores, into {form}"
    return speed_over(name, two.seconds, "one core", one.seconds)


def _store_size(rows: Path, store: Path) -> Row:
    encode(rows, store)()
    users = len(Store(store))
    ours = sum(file.stat().st_size for file in store.rglob("*") if file.is_file()) / users
    raw = rows.stat().st_size / users
    name = f"the store of {datasets.MSWEB.name}, for each user"
    return Row(
        name, f"{ours:.1f} bytes", f"its CSV: {raw:.1f} bytes", f"{three_digits(ours / raw)}×"
    )


def _decode(rows: Rows, output: Path, cores: int = 1) -> Command:
    return dpset("decode", rows.path, "--encodings", rows.store, "--output", output, cores=cores)


def _plain_beam(*arguments: str | Path) -> Command:
    return python("-m", "benchmarks.suite.plain_beam", *arguments)


def _encoding(rows: Rows) -> str:
    return f"`dpset encode`, {rows.count:,} rows, {len(Store(rows.store)):,} users"


def _decoding(rows: Rows) -> str:
    return f"`dpset decode`, {rows.count:,} queries"


def _memory(cost: Cost) -> Row:
    return Row("its memory", f"{cost.gigabytes:.2f} GB")
