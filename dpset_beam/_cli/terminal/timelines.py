"""What the commands say of timelines."""

import dataclasses
from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING, Any

from dpset_beam._cli.terminal import text
from dpset_beam._store.manifest import Manifest
from dpset_beam._store.timeline_manifest import TimelineManifest

if TYPE_CHECKING:
    from dpset_beam._release.timeline_output import TimelineOutput

_SENDERS = " The records came from devices, so each period shows who sent one, which no ε covers."
# How many periods of a year a weekly event falls in.
_WEEKLY_HABIT = {"day": 52, "week": 52, "month": 12}


def guarantee(timeline: TimelineManifest) -> str:
    """Returns what a timeline's ε is for, which must be said wherever that ε is shown."""
    epsilon, period = timeline.epsilon, timeline.calendar.period
    return (
        f"ε = {epsilon:g} is for one (user, item, time) event. A pair costs that again in each "
        f"{period} that has it, so a weekly habit costs {epsilon * _WEEKLY_HABIT[period]:,.4g} in "
        "a year."
    ) + _SENDERS * any(release.devices for release in timeline.releases)


def span(timeline: "TimelineOutput") -> str:
    """Returns how many periods are due, and from when until when."""
    due, periods = timeline.due, timeline.periods
    counted = text.counted(len(due), periods.period)
    return f"{counted} from {due[0]} until {periods.calendar.after(due[-1])}"


def report(timeline: TimelineManifest, stores: Mapping[date, Manifest]) -> dict[str, Any]:
    """Returns what `dpset inspect --json` tells of a timeline."""
    return {
        **dataclasses.asdict(timeline.calendar),
        "time_column": timeline.time_column,
        "unit": "event",
        "epsilon": timeline.epsilon,
        "released": [[str(start), str(end)] for start, end in timeline.released],
        "pending": [str(each.period) for each in timeline.pending],
        "periods": [
            {
                "first_day": str(period),
                "users": None if store.pools else store.records,
                "pools": store.pools,
                "bytes": store.size,
                "settings": list(map(dataclasses.asdict, store.settings)),
            }
            for period, store in stores.items()
        ],
        "releases": list(map(dataclasses.asdict, timeline.releases)),
    }


def table(stores: Mapping[date, Manifest]) -> str:
    rows = [["period", "records", "size", "epsilon", "false positives", "false negatives"]]
    for period, store in stores.items():
        records = text.counted(store.records, "pool" if store.pools else "user")
        figures = [
            (f"{s.epsilon:g}", *map(text.percent, (s.false_positive_rate, s.false_negative_rate)))
            for s in store.settings
        ]
        rows.append([str(period), records, text.size(store.size), *max(figures, default=("",) * 3)])
    return text.table(rows)
