"""How large a pooled store would be, and how many pools suit a number of pairs."""

import math
from typing import Any

from dpset_beam._cli.terminal import text
from dpset_beam._errors import DpsetError
from dpset_beam._limits import MAX_ITEMS, MAX_POOLS
from dpset_beam._plans.plan import Plan

_TYPICAL_PAIRS = (100_000, 10_000_000, 1_000_000_000)
_PAIRS_A_POOL = 2**16
# The manifest and one Parquet file's frame, and what a record adds to its solution.
_STORE_BYTES, _RECORD_BYTES = 1_300, 50


def suggested(plan: Plan, pairs: int) -> Plan | None:
    """The plan if it has pools, or else one at its ε with a fitting power of two, if any."""
    count = min(2 ** round(math.log2(max(pairs / _PAIRS_A_POOL, 1))), MAX_POOLS)
    try:
        return plan if plan.pools else Plan(plan.epsilon, within=plan.within, pools=count)
    except DpsetError:
        return None


def store_bytes(plan: Plan, pairs: int) -> int:
    count = plan.pools or 1
    return _STORE_BYTES + count * (plan.solution_bytes(pairs // count) + _RECORD_BYTES)


def figures(plan: Plan, pairs: int | None) -> dict[str, Any]:
    rows = [
        {"pairs": guess, "pools": pooled.pools, "bytes": store_bytes(pooled, guess)}
        for guess in ([pairs] if pairs else _TYPICAL_PAIRS)
        if (pooled := suggested(plan, guess)) and guess <= MAX_ITEMS * (pooled.pools or 1)
    ]
    if pairs and plan.pools and not rows:
        raise DpsetError(f"a pool holds at most {MAX_ITEMS:,} pairs; leave out `pools=` for advice")
    return {"pools": plan.pools, "by_pairs": rows}


def words(report: dict[str, Any]) -> list[str]:
    table = [("pairs", "--pools", "store", "bits per pair")]
    table += [
        (f"{pairs:,}", f"{count:,}", text.size(size), f"{8 * size / pairs:.2f}")
        for pairs, count, size in map(dict.values, report["by_pairs"])
    ]
    intro = (
        "With --pools many users share a record, so small sets cost no more than large ones. "
        "Choose the number from a public guess at the pairs (--pairs), never from the rows."
    )
    return [f"{text.wrapped(intro)}\n{text.table(table)}"] if report["by_pairs"] else []
