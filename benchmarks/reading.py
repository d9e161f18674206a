"""Times the readers and writers against bare pyarrow, in CPU time on one thread.

python -m benchmarks.reading [--rows 10000000]
"""

import argparse
import collections
import functools
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet as pq

from dpset_beam._inputs import InputFormat, read_pairs
from dpset_beam._outputs import Destination

TEXT = pa.schema({"user": pa.large_string(), "item": pa.large_string()})
Batches = Iterator[pa.RecordBatch]


def write_table(table: pa.Table, path: Path, *, raw: bool = False) -> None:
    """What `WriteTable` does, without Beam."""
    with Destination.at(path, table.schema, raw).writing() as write:
        for batch in table.to_batches(2**19):
            write(batch)


def sample(rows: int) -> pa.Table:
    """Fifty rows a user, in random order, over 100,000 items."""
    random = np.random.default_rng(0)
    users = pa.array([f"u{n}" for n in range(rows // 50 + 1)], pa.large_string())
    items = pa.array([f"item-{n}" for n in range(100_000)], pa.large_string())
    return pa.table(
        [ids.take(random.integers(len(ids), size=rows)) for ids in (users, items)], TEXT
    )


def bare_csv(path: Path) -> Batches:
    return pyarrow.csv.open_csv(
        path,
        pyarrow.csv.ReadOptions(use_threads=False),
        convert_options=pyarrow.csv.ConvertOptions(column_types=TEXT),
    )


def bare_json(path: Path) -> Batches:
    return pyarrow.json.read_json(
        path, pyarrow.json.ReadOptions(use_threads=False), pyarrow.json.ParseOptions(TEXT)
    ).to_batches()


def bare_parquet(path: Path) -> Batches:
    return pq.ParquetFile(path).iter_batches(2**19, use_threads=False)


def our_reader(path: Path) -> Batches:
    return read_pairs(path, InputFormat())


def drain(read: Callable[[Path], Batches], path: Path) -> None:
    collections.deque(read(path), maxlen=0)


def compare(name: str, ours: Callable[[], None], bare: Callable[[], None]) -> None:
    """The best of three turns each."""
    best = [float("inf")] * 2
    for _ in range(3):
        for side, work in enumerate((ours, bare)):
            start = time.process_time()
            work()
            best[side] = min(best[side], time.process_time() - start)
    print(f"{name:<24}{best[0]:>8.2f} s{best[1]:>8.2f} s{best[0] / best[1]:>8.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    table = sample(parser.parse_args().rows)
    pa.set_cpu_count(1)
    print(f"{f'{len(table):,} rows':<24}{'dpset':>10}{'pyarrow':>10}{'ratio':>8}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, write, read in (
            ("plain.csv", write_table, bare_csv),
            ("quoted.csv", pyarrow.csv.write_csv, bare_csv),
            ("pairs.parquet", pq.write_table, bare_parquet),
            ("pairs.jsonl", write_table, bare_json),
        ):
            path = folder / file
            write(table, path)
            compare(
                f"read {file}", *(functools.partial(drain, r, path) for r in (our_reader, read))
            )
            path.unlink()
        answers = table.append_column("member", pa.array(np.arange(len(table)) % 3 == 0))
        for file, bare in ("out.csv", pyarrow.csv.write_csv), ("out.parquet", pq.write_table):
            writers = (functools.partial(w, answers, folder / file) for w in (write_table, bare))
            compare(f"write {file}", *writers)


if __name__ == "__main__":
    main()
