"""Times long calls on every core against one thread, and measures the memory of a training loop.

python -m benchmarks.cores [memory]
"""

import functools
import itertools
import math
import multiprocessing
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa

from dpset_beam import Plan, Store, decode, decode_rows, encode, encode_table


def random_rows(rows: int, users: int, items: int) -> pa.Table:
    rng = np.random.default_rng(0)
    columns = rng.permutation(rows) % users, rng.integers(items, size=rows)
    return pa.table([pa.array(ids).cast(pa.string()) for ids in columns], ["user", "item"])


def compare_threads(folder: str) -> None:
    rows, names = random_rows(3_000_000, 200_000, 200), itertools.count()
    catalogue, large = rows["item"].unique(), encode(np.arange(2**20), Plan(3))
    calls: dict[str, Callable[..., object]] = {
        "decode": functools.partial(decode, large, rows["user"].combine_chunks())
    }
    for kind, plan in ("per user", Plan(3)), ("pooled", Plan(3, pools=64)):

        def release(plan: Plan = plan, threads: int | None = None) -> Store:
            return encode_table(rows, plan, f"{folder}/{next(names)}", threads=threads)

        store, listed = release(), rows["user"].unique()[:50_000] if plan.pools else None
        calls[f"encode_table, {kind}"] = release
        calls[f"Store.decode, {kind}"] = functools.partial(store.decode, *rows.columns)
        calls[f"counts, {kind}"] = functools.partial(store.counts, catalogue, users=listed)
    records = pa.array([record.SerializeToString() for record in Store(f"{folder}/0")][:20_000])
    joined = records.take(np.arange(len(rows)) % len(records))
    calls["decode_rows"] = functools.partial(decode_rows, joined, rows["item"])

    print("| call | one thread | every core | speed-up |\n|---|--:|--:|--:|")
    for name, call in calls.items():
        best = {1: math.inf, None: math.inf}
        for threads in [1, None] * 4:
            start = time.perf_counter()
            call(threads=threads)
            best[threads] = min(best[threads], time.perf_counter() - start)
        print(f"| {name} | {best[1]:.3f} s | {best[None]:.3f} s | {best[1] / best[None]:.2f} |")


def stream_features(path: str) -> None:
    """Runs in a process of its own, so that the peak is that of this loop."""
    store = Store(path)
    store.counts([0], users=[0])  # Loads the kernels.
    before, start = _megabytes("VmRSS"), time.perf_counter()
    rows = sum(len(users) for users, _ in store.feature_batches(range(2000), debias=True))
    size = sum(Path(file).stat().st_size for file in store.files()) / 1e6
    print(
        f"{rows:,} users and 2,000 items in {time.perf_counter() - start:.0f} s. The store has "
        f"{size:.0f} MB. The process took {before:.0f} MB before, and {_megabytes('VmHWM'):.0f} MB "
        "at its peak."
    )


def _megabytes(field: str) -> float:
    (kilobytes,) = re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())
    return int(kilobytes) / 1e3


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1:] == ["memory"]:
            encode_table(random_rows(3_000_000, 1_000_000, 2000), Plan(3), f"{scratch}/store")
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                pool.apply(stream_features, [f"{scratch}/store"])
        else:
            compare_threads(scratch)
