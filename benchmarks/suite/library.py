"""The library against filters that give no privacy, and against OpenDP's ALP."""

import functools
import math
import time
from collections.abc import Callable, Generator, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import rbloom

from benchmarks.baselines import opendp_alp
from benchmarks.suite import commands
from benchmarks.suite.commands import EPSILON
from benchmarks.suite.fuse_filter import FuseFilter
from benchmarks.suite.report import Row, duration, speed_over, three_digits, time_over
from benchmarks.suite.workloads import Rows, Workloads, random_items
from dpset_beam import Plan, Store, decode, encode
from dpset_beam._ids import hashing

_TURNS = 21
_SINGLE_CALLS = 1000
_BLOOM_IN = "rbloom's `in`"


class _LargeSet:
    """Random items, and as many queries, of which half are members."""

    def __init__(self, count: int) -> None:
        self.count, self.items = count, random_items(count, 0)
        self.queries = pa.concat_arrays([self.items[count // 2 :], random_items(count // 2, 1)])
        # The rivals get Python objects that are already made, and whose hashes Python has cached.
        self.item_list, self.query_list = self.items.to_pylist(), self.queries.to_pylist()

    def ours(self, plan: Plan) -> list[Callable[[], object]]:
        """The work of encoding, and of decoding."""
        record = encode(self.items, plan)
        return [lambda: encode(self.items, plan), lambda: decode(record, self.queries)]

    def bloom(self, plan: Plan) -> list[Callable[[], object]]:
        """The same for a Bloom filter with the plan's false-positive rate."""

        def build() -> rbloom.Bloom:
            bloom = rbloom.Bloom(self.count, plan.false_positive_rate)
            bloom.update(self.item_list)
            return bloom

        bloom = build()
        return [build, lambda: [query in bloom for query in self.query_list]]


def measure(work: Workloads) -> Iterator[Row]:
    large = _LargeSet(work.size(2**20))
    fixed = Plan(math.log(255), max_items=large.count)
    default, within = Plan(EPSILON), Plan(EPSILON, within=0.02)
    encoding, _, _, bloom_in = yield from _against_bloom(large, "fixed", fixed)
    yield from _against_bloom(large, "default", default)
    yield from _against_bloom(large, "`within`", within)
    yield from _against_fuse(large, fixed)

    # The shape of a small site's visits: three rows a user, and a short catalogue.
    rows = work.uniform(100_000, 33_000, 285)
    _, ask_bloom = large.bloom(fixed)
    for name, plan in ("`within`", within), ("default", default):
        yield from _single_calls(rows, name, plan, ask_bloom, large.count)
    yield from _catalogue(rows, bloom_in)

    yield from _within_against_default(_LargeSet(work.size(2**16)))
    yield _making_a_plan()
    yield from _against_alp(large, fixed, encoding)


def best_seconds(count: int, *works: Callable[[], object], turns: int = _TURNS) -> list[float]:
    """Each work's least processor time over `count`. They take turns, to see the same machine."""
    best = [math.inf] * len(works)
    for _ in range(turns):
        for index, work in enumerate(works):
            start = time.process_time()
            work()
            best[index] = min(best[index], (time.process_time() - start) / count)
    return best


def _against_bloom(large: _LargeSet, name: str, plan: Plan) -> Generator[Row, None, list[float]]:
    times = best_seconds(large.count, *large.ours(plan), *large.bloom(plan))
    encoding, decoding, build, bloom_in = times
    each = f"each of {large.count:,} items, {name} plan"
    yield time_over(f"`encode`, {each}", encoding, "rbloom's build", build)
    yield time_over(f"`decode`, {each}", decoding, _BLOOM_IN, bloom_in)
    return times


def _against_fuse(large: _LargeSet, plan: Plan) -> Iterator[Row]:
    fuse = FuseFilter(large.items)
    if not fuse.contains(large.queries)[: large.count // 2].all():
        raise RuntimeError("the binary fuse filter lacks its own items")
    rival = lambda: FuseFilter(large.items), lambda: fuse.contains(large.queries)
    times = best_seconds(large.count, *large.ours(plan), *rival, lambda: _hash(large.queries))
    encoding, decoding, build, ask, hashes = times
    each, name = f"each of {large.count:,} items, fixed plan", "a binary fuse filter in C"
    yield time_over(f"`encode`, {each}", encoding, name, build)
    yield time_over(f"`decode`, {each}", decoding, name, ask)
    yield time_over("its two BLAKE3 calls", hashes, "all of `decode`", decoding)
    ours, theirs = (
        8 * size / large.count for size in (plan.solution_bytes(large.count), fuse.size)
    )
    ratio = f"{three_digits(ours / theirs)}×"
    yield Row(f"size, {each}", f"{ours:.2f} bits", f"{name}: {theirs:.2f} bits", ratio)


def _hash(items: pa.Array, run: int = 2**14) -> None:
    items, key = items.cast(pa.large_binary()), np.ones((1, 4), np.uint64)
    owners, chosen = np.zeros(run, np.int64), np.arange(run)
    for first in range(0, len(items), run):
        digests = hashing.digests(items[first : first + run])
        hashing.rows(key, owners[: len(digests)], digests, chosen[: len(digests)])


def _single_calls(
    rows: Rows, name: str, plan: Plan, ask_bloom: Callable[[], object], queries: int
) -> Iterator[Row]:
    flags = [f"--within={plan.within}"] if plan.within else []
    commands.encode(rows.path, rows.store, *flags)()
    store, asked = Store(rows.store), pq.read_table(rows.path)[:_SINGLE_CALLS].to_pydict()
    users, items = asked["user"], asked["item"]
    pairs = list(zip(users, items, strict=True))
    records = [(record, item) for user, item in pairs if (record := store.get(user))]
    calls: dict[str, Callable[[], object]] = {
        "`Store.contains`": lambda: [store.contains(user, item) for user, item in pairs],
        "`Store.get`": lambda: [store.get(user) for user in users],
        "`decode` of one item": lambda: [decode(record, [item]) for record, item in records],
        "`encode` of three items": lambda: [
            encode([item, "a", "b"], plan, user=user) for user, item in pairs
        ],
    }
    *ours, bloom = best_seconds(1, *calls.values(), ask_bloom)
    for call, seconds in zip(calls, ours, strict=True):
        yield time_over(f"{call}, {name} plan", seconds / len(pairs), _BLOOM_IN, bloom / queries)


def _catalogue(rows: Rows, bloom_in: float) -> Iterator[Row]:
    store, items = Store(rows.store), pq.read_table(rows.path)["item"].unique()
    for name, call in (
        ("features", functools.partial(store.features, items, debias=True)),
        ("counts", functools.partial(store.counts, items)),
    ):
        (seconds,) = best_seconds(len(store) * len(items), call, turns=5)
        work = f"`Store.{name}`, each pair of {len(store):,} users and {len(items)} items"
        yield time_over(work, seconds, _BLOOM_IN, bloom_in)


def _within_against_default(some: _LargeSet) -> Iterator[Row]:
    for size, max_items, within in ("adaptive", None, 0.02), ("fixed", some.count, 0.005):
        layered, plain = (
            Plan(EPSILON, max_items=max_items, within=share) for share in (within, None)
        )
        times = best_seconds(some.count, *some.ours(layered), *some.ours(plain), turns=3 * _TURNS)
        for call, ours, theirs in zip(("encode", "decode"), times[:2], times[2:], strict=True):
            work = f"`{call}`, each of {some.count:,} items, `within={within}`, {size} size"
            yield time_over(work, ours, "without `within`", theirs)


def _making_a_plan() -> Row:
    """Each is made once, at an ε that nothing has used, so that no cache has its answer."""
    plans = [
        functools.partial(Plan, eighths / 8 + 1e-9, max_items=max_items, within=within)
        for eighths in range(4, 65)
        for max_items, within in ((None, 0.02), (2**16, 0.005))
    ]
    slowest = max(best_seconds(1, *plans, turns=1))
    return Row("making a `within` plan, the slowest from ε = 0.5 to 8", duration(slowest))


def _against_alp(large: _LargeSet, plan: Plan, encoding: float) -> Iterator[Row]:
    alp = opendp_alp.build_seconds(plan.epsilon, large.count) / large.count
    each = f"each of {large.count:,} items, fixed plan"
    yield speed_over(f"`encode`, {each}", encoding, "OpenDP's ALP", alp)
