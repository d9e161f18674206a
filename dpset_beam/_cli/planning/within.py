"""The choices of --within, beside the default plan."""

import contextlib
from typing import Any

import numpy as np

from dpset_beam._cli.terminal import text
from dpset_beam._errors import DpsetError
from dpset_beam._plans.plan import Plan

_TOLERANCES = (0.05, 0.02, 0.01, 0.005)
_SHOWN_SIZES = (10, 1_000, 100_000)
# Two significant digits, about 12% apart.
_COMPARED_SIZES = sorted({int(float(f"{size:.2g}")) for size in np.geomspace(1, 100_000, 100)})


def choices(plan: Plan, tolerances: tuple[float, ...]) -> list[Plan]:
    """The default plan at this ε and size, then one for each tolerance that can be met."""
    plans = []
    for within in (None, *tolerances):
        with contextlib.suppress(DpsetError):
            plans.append(Plan(plan.epsilon, max_items=plan.max_items, within=within))
    return plans


def figures(plan: Plan) -> dict[str, Any]:
    tolerances = sorted({*_TOLERANCES, plan.within or _TOLERANCES[0]}, reverse=True)
    plans = choices(plan, tuple(tolerances)) if plan.mechanism == "band" else []
    shown = [plan.max_items] if plan.max_items else _SHOWN_SIZES
    compared = [plan.max_items] if plan.max_items else _COMPARED_SIZES
    rows = [
        {
            "within": other.within,
            "error": other.error,
            "solution_bytes": {items: other.solution_bytes(items) for items in shown},
            "smaller_from_items": _smaller_from(other, plans[0], compared),
        }
        for other in plans
        if other.error < 0.5
    ]
    return {"within": plan.within, "by_within": rows if len(rows) > 1 else []}


def words(report: dict[str, Any]) -> list[str]:
    if not (choices := report["by_within"]):
        return []
    sizes = [f"{items:,}" for items in choices[0]["solution_bytes"]]
    rows = [["--within", "error", *sizes, "smaller"]]
    for choice in choices:
        within, least = choice["within"], choice["smaller_from_items"]
        name = f"{100 * within:g}%" if within else "(default)"
        if least is None:
            smaller = "no" if within else "-"
        else:
            smaller = "yes" if report["max_items"] or least == 1 else f"from {least:,} items"
        sizes = [f"{size:,}" for size in choice["solution_bytes"].values()]
        rows.append([name, text.percent(choice["error"]), *sizes, smaller])
    intro = (
        "--within asks for the smallest records whose error is at most that share above the least "
        "possible. They have format version 2. Here are the bytes of a solution by the size of "
        "the set, and whether it is smaller than the default plan's."
    )
    return [f"{text.wrapped(intro)}\n{text.table(rows)}"]


def _smaller_from(plan: Plan, default: Plan, sizes: list[int]) -> int | None:
    """The least of the sizes from which on the plan's solutions stay the smaller ones."""
    least = None
    for items in reversed(sizes):
        if plan.solution_bytes(items) >= default.solution_bytes(items):
            break
        least = items
    return least
