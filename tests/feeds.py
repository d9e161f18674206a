"""Small weekly timelines, for the tests of reading."""

import dataclasses
import datetime

import pyarrow as pa

from dpset_beam import Plan, _filesystem, encode_table, remove_users
from dpset_beam._periods.calendar import Calendar
from dpset_beam._store import timeline_manifest as timelines

# These err twice in a billion answers.
EXACT, POOLED = Plan(20, within=0.5), Plan(20, within=0.5, pools=3)


def week(number):
    return datetime.date(2024, 1, 1) + datetime.timedelta(weeks=number)


def _changed(feed, **changes):
    old = _manifest(feed)
    new = dataclasses.replace(old, revision=old.revision + 1, **changes)
    _filesystem.write(f"{feed}/{timelines.TIMELINE}", new.to_bytes())


def _manifest(feed):
    if timelines.is_timeline(str(feed)):
        return timelines.open_timeline(str(feed))
    return timelines.TimelineManifest(Calendar("week"), "time")


def add_week(feed, number, pairs, plan=EXACT, keep=None, key=None):
    """Releases one week. Without pools, its roster is its own users."""
    users, items = zip(*pairs, strict=True)
    encode_table(pa.table({"user": users, "item": items}), plan, f"{feed}/{week(number)}", key=key)
    old = _manifest(feed)
    periods = [*old.periods(), week(number)]
    kept = periods[-(keep or 0) :]
    _changed(feed, released=old.joined(old.released, kept), kept=old.joined((), kept))
    for period in set(periods) - set(kept):
        _filesystem.files.remove_tree(f"{feed}/{period}")


def erase(feed, users):
    for period in _manifest(feed).periods():
        remove_users(f"{feed}/{period}", users)
    _changed(feed)
