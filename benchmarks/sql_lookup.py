"""Times `dpset_lookup` in DuckDB against `Store.decode`, on a keyed, pooled store.

python -m benchmarks.sql_lookup [--queries 100000]
"""

import argparse
import tempfile
import time
from collections.abc import Callable

import duckdb
import numpy as np
import pyarrow as pa

from benchmarks.reading import sample
from dpset_beam import Plan, encode_table, register_lookup

ROUNDS = 21


def best_times(*jobs: Callable[[], object]) -> list[float]:
    """Returns each job's shortest time in seconds. The jobs take turns."""
    times = np.empty((ROUNDS, len(jobs)))
    for turn in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[turn[1]]()
        times[turn] = time.perf_counter() - start
    return times.min(axis=0).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queries", type=int, default=100_000)
    queries = parser.parse_args().queries
    pairs = sample(queries)
    # Half of the queries are pairs of the store.
    items = [*pairs["item"][: queries // 2].chunks, *pairs["item"][: -(queries // 2)].chunks]
    asked = pa.table({"customer": pairs["user"], "page": pa.concat_arrays(items)})

    with tempfile.TemporaryDirectory() as folder:
        store = encode_table(pairs, Plan(3, pools=20), f"{folder}/store", key=bytes(range(32)))
        db = duckdb.connect()
        register_lookup(db, store)
        db.from_arrow(asked).create("offers")

        def in_python() -> pa.Array:
            return store.decode(asked["customer"], asked["page"])

        def in_duckdb() -> pa.ChunkedArray:
            return db.sql("SELECT dpset_lookup(customer, page) FROM offers").to_arrow_table()[0]

        if in_duckdb().combine_chunks() != in_python():
            raise SystemExit("DuckDB and Store.decode disagree")
        python, sql = best_times(in_python, in_duckdb)
    print(f"Store.decode: {python / queries * 1e9:.0f} ns per query")
    print(f"DuckDB: {sql / queries * 1e9:.0f} ns per query, {sql / python:.2f} times as long")


if __name__ == "__main__":
    main()
