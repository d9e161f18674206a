"""Small weekly timelines, for the tests of reading."""

import datetime

import pyarrow as pa

from dpset_beam import Periods, Plan, encode_table

# These err twice in a billion answers.
EXACT, POOLED = Plan(20, within=0.5), Plan(20, within=0.5, pools=3)


def week(number):
    return datetime.date(2024, 1, 1) + datetime.timedelta(weeks=number)


def add_week(feed, number, pairs, plan=EXACT, keep=None, key=None):
    """Releases one week. Without pools, its roster is its own users."""
    users, items = zip(*pairs, strict=True)
    rows = pa.table({"user": users, "item": items, "time": [week(number)] * len(pairs)})
    periods = Periods("week", week(number), week(number + 1), keep=keep)
    roster = None if plan.pools else sorted(set(users))
    encode_table(rows, plan, feed, key=key, periods=periods, users=roster)
