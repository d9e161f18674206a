"""`decode_rows`, which is handed each query's record, against a store that holds them ready."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks import datasets
from benchmarks.suite.commands import EPSILON
from benchmarks.suite.library import best_seconds
from benchmarks.suite.report import Row, time_over
from benchmarks.suite.workloads import Workloads
from dpset_beam import Plan, Store, decode_rows, encode_table

_KEY = bytes(range(32))


def measure(work: Workloads) -> Iterator[Row]:
    name, visits = _visits(work)
    path = work.folder / "columns"
    encode_table(visits, Plan(EPSILON), path, key=_KEY)
    store, records = Store(path, key=_KEY), pq.read_table(path)
    count = work.size(100_000)
    users, items = (
        visits[column].take(np.random.default_rng(seed).integers(len(visits), size=count))
        for seed, column in enumerate(("user", "item"))
    )
    encodings = records["encoding"].take(pc.index_in(users, records["user"]))
    ours, theirs = best_seconds(
        count,
        lambda: decode_rows(encodings, items, key=_KEY, trim=True),
        lambda: store.decode(users, items),
    )
    each = f"each of {count:,} rows in random order, {name}"
    yield time_over(f"`decode_rows`, {each}", ours, "`Store.decode`", theirs)


def _visits(work: Workloads) -> tuple[str, pa.Table]:
    if work.data is None:
        return "three items a user", pq.read_table(work.uniform(100_000, 33_000, 285).path)
    pairs = datasets.MSWEB.read(work.data / datasets.MSWEB.file)
    return datasets.MSWEB.name, pa.table(list(zip(*pairs, strict=True)), names=["user", "item"])
