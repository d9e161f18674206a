"""What a release of the caller's own rows would be like. None of it is private."""

import argparse
from typing import Any

import numpy as np
import pyarrow.compute as pc

from dpset_beam import _inputs
from dpset_beam._cli.flags.flags import plan_of
from dpset_beam._cli.flags.input_flags import input_format
from dpset_beam._cli.planning import accuracy, pools, within
from dpset_beam._cli.terminal import messages, text
from dpset_beam._errors import InputError
from dpset_beam._limits import MAX_ITEMS
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._plans.plan import Plan
from dpset_beam._release.grouping import whole_sets

_SET_SIZES = {"median": 0.5, "90%": 0.9, "99%": 0.99, "largest": 1}
_ITEMS = {"most popular": 1, "top 1%": 0.99, "top 10%": 0.9, "median": 0.5}
_USUAL_TOLERANCE = 0.02
# A record's salt, checksum and lengths. Its settings repeat, so a store compresses them away.
_STORED_BYTES_A_RECORD = 16


def figures(plan: Plan, args: argparse.Namespace) -> dict[str, Any]:
    sets = _read(args)
    messages.warn(
        "this report is not private. Nothing was released, but keep it as you keep the rows; "
        "settings chosen from it, such as --max-items, can reveal something of them"
    )
    popularity = np.unique(sets.digests[:, 0], return_counts=True)[1]
    set_sizes = _quantiles(sets.sizes, _SET_SIZES)
    caps = {min(size, MAX_ITEMS) for size in set_sizes.values()} | {plan.max_items}
    plans = [
        Plan(plan.epsilon, bits=args.bits),
        *within.choices(Plan(plan.epsilon), (plan.within or _USUAL_TOLERANCE,))[1:],
        *(
            plan_of(args, epsilon=plan.epsilon, max_items=cap, pools=None)
            for cap in sorted(filter(None, caps))
        ),
    ]
    # The number of pools is published, so the rows must have no say in it.
    pooled = pools.suggested(plan, args.pairs) if args.pairs else plan if plan.pools else None
    summary = {
        "private": False,
        "users": len(sets),
        "items": len(popularity),
        "pairs": len(sets.digests),
        "set_sizes": set_sizes,
        "stores": [_store(other, sets) for other in plans],
        "pooled_store": pooled and _store(pooled, sets),
        "by_popularity": {
            name: accuracy.of_item(plan, users / len(sets), len(sets))
            for name, users in _quantiles(popularity, _ITEMS).items()
        },
    }
    return {"data": summary}


def words(data: dict[str, Any]) -> list[str]:
    sizes = data["set_sizes"]
    overview = (
        f"NOT PRIVATE: your data has {text.counted(data['users'], 'user')}, "
        f"{text.counted(data['items'], 'item')} and {text.counted(data['pairs'], 'distinct pair')}."
        f" The median set has {text.counted(sizes['median'], 'item')}, 90% have at most "
        f"{sizes['90%']:,}, 99% at most {sizes['99%']:,}, and the largest has {sizes['largest']:,}."
    )
    stores = [("flags", "store", "sets cut", "pairs lost")]
    stores += [
        (
            _flags(row),
            text.size(row["bytes"]),
            _part(row["sets_cut"], data["users"]),
            _part(row["pairs_lost"], data["pairs"]),
        )
        for row in filter(None, [*data["stores"], data["pooled_store"]])
    ]
    items = [("item", "precision", "count")]
    items += [
        (name, text.percent(item["precision"]), accuracy.count(item, data["users"]))
        for name, item in data["by_popularity"].items()
    ]
    about_stores = (
        "The store's approximate size, and what --max-items would cut with --truncate. Without "
        "--truncate, one set that is too large stops the release."
    )
    return [
        text.wrapped(overview),
        f"{text.wrapped(about_stores)}\n{text.table(stores)}",
        f"Your items, by popularity, if no set is cut:\n{text.table(items)}",
    ]


def _read(args: argparse.Namespace) -> Sets:
    counts = _inputs.RowCounts()
    pairs = _inputs.read_pairs(args.data, input_format(args), counts=counts, rejects=args.rejects)
    sets = whole_sets(pairs)
    messages.report_left_out(counts.skipped, counts.rejected, args.rejects)
    if not counts.read:
        raise InputError("--data holds no row with both a user and an item; check its columns")
    return sets


def _store(plan: Plan, sets: Sets) -> dict[str, Any]:
    lost = np.maximum(sets.sizes - (plan.max_items or MAX_ITEMS), 0)
    sizes, users = np.unique(sets.sizes - lost, return_counts=True)
    solutions = users @ [plan.solution_bytes(size) for size in sizes.tolist()]
    ids = pc.sum(pc.binary_length(sets.users)).as_py()
    own_records = int(solutions) + ids + _STORED_BYTES_A_RECORD * len(sets)
    return {
        "max_items": plan.max_items,
        "within": plan.within,
        "pools": plan.pools,
        "bytes": pools.store_bytes(plan, len(sets.digests)) if plan.pools else own_records,
        "sets_cut": int(np.count_nonzero(lost)),
        "pairs_lost": int(lost.sum()),
    }


def _quantiles(values: np.ndarray, shares: dict[str, float]) -> dict[str, int]:
    found = np.quantile(values, list(shares.values()), method="inverted_cdf")
    return dict(zip(shares, map(int, found), strict=True))


def _flags(store: dict[str, Any]) -> str:
    flags = [f"--max-items {store['max_items']}"] if store["max_items"] else []
    flags += [f"--within {100 * store['within']:g}%"] if store["within"] else []
    flags += [f"--pools {store['pools']}"] if store["pools"] else []
    return " ".join(flags) or "none (adaptive size)"


def _part(count: int, total: int) -> str:
    return f"{count:,} ({text.percent(count / total)})" if count else "0"
