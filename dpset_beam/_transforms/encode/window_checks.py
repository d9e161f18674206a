"""Refuses windows that would spend ε on a row more than once, at build time and at run time."""

from typing import Any

import apache_beam as beam
from apache_beam.transforms import window
from apache_beam.utils.timestamp import Timestamp

from dpset_beam._errors import DpsetError
from dpset_beam._release.release import Release
from dpset_beam._transforms.graph.windows import has_several_panes, is_global, is_one_batch


def check_windowing(rows: beam.PCollection, release: Release, *, allow_repeats: bool) -> None:
    """Refuses a windowing that would spend more than ε on a row, or never release it."""
    windows = rows.windowing.windowfn
    if release.plan.pools and not is_one_batch(rows):
        raise DpsetError(
            "pools need bounded rows in the global window, since every pool is always released, "
            "and a window with no rows would get none; use a batch job, with `periods=` for a feed"
        )
    if windows.is_merging():
        raise DpsetError(
            "session windows take their bounds from the rows' times, which no epsilon covers; "
            "use fixed windows"
        )
    if not rows.is_bounded and is_global(rows) and not has_several_panes(rows):
        raise DpsetError(
            "an unbounded input in the global window never ends, so nothing would be released; "
            "apply beam.WindowInto(FixedWindows(...)) first"
        )
    costs = []
    if type(windows) is window.SlidingWindows:
        if (overlap := -(-windows.size.micros // windows.period.micros)) > 1:
            costs.append(
                f"these sliding windows release a row up to {overlap} times, at {overlap}ε"
            )
    elif type(windows) not in (window.GlobalWindows, window.FixedWindows):
        costs.append(f"{type(windows).__name__} may put a row in n windows, at nε")
    if has_several_panes(rows):
        costs.append(
            "a trigger or allowed lateness makes several panes a window: a user's n panes cost "
            "up to 2nε an item, and no epsilon covers what their number and times show"
        )
    if costs and not allow_repeats:
        raise DpsetError(
            f"this windowing spends epsilon more than once: {'; and '.join(costs)}. Use fixed "
            "windows with the default trigger, or accept the cost with allow_repeated_release=True"
        )
    if release.noise_key is not None and (not rows.is_bounded or has_several_panes(rows)):
        raise DpsetError(
            "a noise key needs a bounded input and one pane a window, since other contents can "
            "change on a retry; leave it out and use an exactly-once sink"
        )
    if release.account and (allow_repeats or not is_one_batch(rows)):
        raise DpsetError(
            "a ledger must know the cost ahead, but each window and each pane is another release. "
            "Run one batch job for each period, in the global window with the default trigger and "
            "without allow_repeated_release"
        )


class DeclaredWindows:
    """Checks that a row lies where its collection's windowing puts it.

    Flatten declares the windowing of its first input for all, so the graph alone can mislead.
    """

    def __init__(self, windows: window.WindowFn) -> None:
        self._windows = windows
        self._is_global = isinstance(windows, window.GlobalWindows)
        self._last: Any = None

    def check(self, found: Any, timestamp: Timestamp) -> None:
        if found is self._last and (self._is_global or found.start <= timestamp < found.end):
            return
        if found not in self._windows.assign(window.WindowFn.AssignContext(timestamp)):
            raise DpsetError(
                f"a row lies in a window that its {type(self._windows).__name__} would not give "
                "it, as after a Flatten of unlike windows, so it could be released more than once. "
                "Apply one WindowInto just before EncodeSets, or accept the cost with "
                "allow_repeated_release=True"
            )
        self._last = found
