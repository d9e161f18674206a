"""What a server sees of a large store."""

import concurrent.futures
import multiprocessing
import os
import time
from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks.suite import commands
from benchmarks.suite.report import Row, three_digits, time_over
from benchmarks.suite.workloads import Rows, Workloads
from dpset_beam import Store

_QUERIES = 20_000


def measure(workloads: Workloads) -> Iterator[Row]:
    rows, tiny = workloads.sparse(), workloads.tiny()
    for each in tiny, rows:
        commands.encode(each.path, each.store)()
    # A new process, whose heap has no free room to hide the store in.
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield from pool.submit(_queries, rows, tiny).result()


def _queries(rows: Rows, tiny: Rows) -> list[Row]:
    users = next(pq.ParquetFile(rows.path).iter_batches(_QUERIES))["user"].to_pylist()

    def ask(store: Store) -> float:
        start = time.process_time()
        for user in users:
            store.contains(user, "item-1")
        return (time.process_time() - start) / len(users)

    ask(Store(tiny.store))
    before, whole = _resident_bytes(), Store(rows.store)
    ask(whole)
    held, size = _resident_bytes() - before, sum(map(os.path.getsize, whole.files()))
    fifth = Store(rows.store, cache_bytes=size // 5)
    first = ask(fifth)
    mapped, cached = map(min, zip(*[(ask(fifth), ask(whole)) for _ in range(5)], strict=True))
    work = f"a random `contains`, {len(whole):,} users, a cache of a fifth of the store"
    on_disk, ratio = f"on disk: {size / 1e6:.0f} MB", f"{three_digits(held / size)}×"
    return [
        time_over(work, mapped, "all in memory", cached),
        time_over(f"the first {len(users):,}, loading included", first, "all in memory", cached),
        Row("memory, fully loaded", f"{held / 1e6:.0f} MB", on_disk, ratio),
    ]


def _resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
