"""Times the library's main calls beside those of another version, in one run.

    python -m benchmarks.versions OTHER_PYTHON [WORD ...]

OTHER_PYTHON is the interpreter of an environment that has the other version installed. Each
version runs in a process of its own, on one core, and the two take turns. The words keep only the
calls whose names contain one of them.
"""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from dpset_beam import Plan, Store, decode, decode_rows, encode, encode_table
from dpset_beam._ids import hashing

_TURNS = 11


def calls(folder: str) -> dict[str, Callable[[], object]]:
    """Returns each call by name. They use only what version 0.3.0 has."""
    rng = np.random.default_rng(0)
    users, items = (pa.array(rng.integers(n, size=2**20)).cast(pa.string()) for n in (33_000, 285))
    rows, catalogue = pa.table({"user": users, "item": items})[:100_000], items.unique()
    pairs = list(zip(users[:5000].to_pylist(), items[:5000].to_pylist(), strict=True))
    distinct = pa.array(np.arange(2**20)).cast(pa.string())
    large, small = encode(distinct, Plan(3)), encode(["a", "b"], Plan(3)).SerializeToString()

    def ask_each(store: Store) -> None:
        for user, item in pairs:
            store.contains(user, item)

    def encode_pools(pools: int) -> None:
        table = pa.table({"user": users, "item": distinct})
        encode_table(table, Plan(3, pools=pools), f"{folder}/timed", overwrite=True)

    # A pair costs one such call to read, two to encode, and one more in a pool.
    keys, digests = np.zeros((1, 4), np.uint64), np.zeros((2**12, 2), np.uint64)
    queries = keys, np.zeros(2**12, np.int64), digests, np.arange(2**12)
    found: dict[str, Callable[[], object]] = {
        "hash, 2^20 BLAKE3 calls": lambda: [len(hashing.rows(*queries)) for _ in range(2**8)],
        "encode, 2^20 items": functools.partial(encode, distinct, Plan(3)),
        "encode, 2^20 items, within": functools.partial(encode, distinct, Plan(3, within=0.02)),
        "encode_table, 2^20 pairs, 1 pool": functools.partial(encode_pools, 1),
        "encode_table, 2^20 pairs, 16 pools": functools.partial(encode_pools, 16),
        "decode, one item": lambda: [decode(small, [item]) for _, item in pairs[:1000]],
        "decode, 2^20 items": functools.partial(decode, large, distinct),
    }
    for kind, plan in ("per user", Plan(3)), ("pooled", Plan(3, pools=16)):
        store = encode_table(rows, plan, f"{folder}/{kind}")
        listed = users.unique() if plan.pools else None
        found |= {
            f"contains, {kind}": functools.partial(ask_each, store),
            f"Store.decode of 100, {kind}": functools.partial(
                store.decode, users[:100], items[:100]
            ),
            f"Store.decode, {kind}": functools.partial(store.decode, users, items),
            f"counts of one item, {kind}": functools.partial(store.counts, ["1"], users=listed),
            f"counts, {kind}": functools.partial(store.counts, catalogue, users=listed),
            f"features, {kind}": functools.partial(store.features, catalogue, True, users=listed),
        }
    records = pa.array([record.SerializeToString() for record in Store(f"{folder}/per user")])
    joined = records.take(rng.integers(len(records), size=len(items)))
    return found | {"decode_rows": functools.partial(decode_rows, joined, items)}


def serve() -> None:
    """Prints the calls' names, and then the processor time of each call that a line names."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    with tempfile.TemporaryDirectory() as folder:
        known = calls(folder)
        print(*known, sep="\t", flush=True)
        for line in sys.stdin:
            start = time.process_time()
            known[line.strip()]()
            print(time.process_time() - start, flush=True)


def compare(other_python: str, *words: str) -> None:
    # With -I, neither this checkout nor this folder is on the other version's path.
    workers = [
        subprocess.Popen(
            [python, "-I", __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        for python in (sys.executable, other_python)
    ]
    names = [_reply(worker) for worker in workers][-1].split("\t")
    print("| call | this version | the other | ratio |\n|---|--:|--:|--:|")
    for name in names:
        if not words or any(word in name for word in words):
            turns = [[float(_reply(each, name)) for each in workers] for _ in range(_TURNS)]
            ours, theirs = np.min(turns, axis=0)
            print(f"| {name} | {1e3 * ours:.2f} ms | {1e3 * theirs:.2f} ms | {ours / theirs:.2f} |")
    for worker in workers:
        worker.communicate()


def _reply(worker: "subprocess.Popen[str]", request: str | None = None) -> str:
    assert worker.stdin
    assert worker.stdout
    if request:
        print(request, file=worker.stdin, flush=True)
    return worker.stdout.readline().strip()


if __name__ == "__main__":
    compare(*sys.argv[1:]) if sys.argv[1:] else serve()
