"""What ε protects, and what it does not."""

from typing import Any

from dpset_beam._cli.terminal import text
from dpset_beam._plans import forecast
from dpset_beam._plans.plan import Plan

_NOT_COVERED = (
    "It is per item: sets that differ in j items are protected at j times ε.",
    "User ids are published. A record shows that its user had some item, unless a public roster "
    "(--users) decides who gets one.",
    "Each release spends ε again, as does each window that an item falls in.",
    "With --max-items, a larger set stops the release; with --truncate, its user is protected at "
    "twice ε.",
    "Whoever runs the job is trusted: inputs, logs, counters and rejected rows are not private.",
)


_NOT_COVERED_BY_POOLS = (
    _NOT_COVERED[0],
    "Someone who knows j of a user's items can confirm that the user is there, at j times ε.",
    "Each release spends ε again.",
    _NOT_COVERED[-1],
)


def for_a_pair(epsilon: float, truncates: bool) -> str:
    cut = f", or {2 * epsilon:g} in a set that is truncated" if truncates else ""
    return f"ε = {epsilon:g} for each (user, item) pair{cut}"


def for_a_user(epsilon: float | None, max_items: int | None, truncates: bool) -> str:
    """`epsilon` protects a whole set, if the plan has such a figure."""
    if epsilon is None:
        return "No one ε protects a whole user; that takes --max-items and a roster."
    sizes = "any size" if truncates else f"up to {max_items:,} items"
    return f"Given a roster, any two whole sets of {sizes} are protected at ε = {epsilon:,.10g}."


def figures(plan: Plan) -> dict[str, Any]:
    return {
        "max_items": plan.max_items,
        "truncate": plan.truncate,
        "whole_set_epsilon": forecast.whole_set_epsilon(plan),
        "not_covered": _NOT_COVERED_BY_POOLS if plan.pools else _NOT_COVERED,
    }


def words(report: dict[str, Any]) -> list[str]:
    whole = for_a_user(report["whole_set_epsilon"], report["max_items"], report["truncate"])
    whole += " An ε that is useful for single items is a weak one for whole users."
    limits = (text.wrapped(limit, "  - ", "    ") for limit in report["not_covered"])
    return [text.wrapped(whole), "\n".join(["What the guarantee does not cover:", *limits])]
