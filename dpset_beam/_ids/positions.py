"""Notices columns whose positions may not mean what the caller takes them to."""

from typing import Any

from dpset_beam._warnings import warn


def order_fault(*columns: Any) -> str | None:
    """What speaks against reading these columns by position, side by side."""
    if any(isinstance(each, set | frozenset) and len(each) > 1 for each in columns):
        return "a set has no order, but positions matter here; give a list or a column"
    indexes = [each.index for each in columns if hasattr(getattr(each, "index", 0), "equals")]
    if any(len(other) == len(indexes[0]) and not other.equals(indexes[0]) for other in indexes[1:]):
        return "the columns pair by position, but their indexes differ; align them"
    return None


def check_order(*columns: Any) -> None:
    if fault := order_fault(*columns):
        warn(fault)
