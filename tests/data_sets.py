"""The three public data sets, or generated stand-ins where `DPSET_DATA` names no folder.

A stand-in has its data set's file format, columns, numbers of rows and users, and blemishes. Its
set sizes and its items' popularity are skewed alike. It has no value from the real data.
"""

import functools
import hashlib
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

_VERSION = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:12]
_GENERATED = Path(__file__).parents[1] / "build" / "test-data" / _VERSION


def web_visits():
    """A CSV file of `user,item`, with 98,654 distinct rows, 32,711 users and 285 items."""
    return _path("msweb/visits.csv", _write_visits)


def movie_ratings():
    """100,000 lines of `user::movie::rating::time`, for 16,554 users. Movies have leading zeros."""
    return _path("movietweetings/ratings.dat", _write_ratings)


def retail_orders():
    """A Parquet file of 541,909 order lines, whose `InvoiceDate`s touch 54 weeks.

    `CustomerID` is a float with 4,372 values and 135,080 nulls. `Description` has nulls and stray
    spaces. Pairs of the two repeat.
    """
    return _path("online-retail/online_retail.parquet", _write_orders)


def is_real():
    return bool(os.environ.get("DPSET_DATA"))


@functools.cache
def _path(name, write):
    if is_real():
        return Path(os.environ["DPSET_DATA"], name).resolve(strict=True)
    path = _GENERATED / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        # Several test processes may get here at once.
        with tempfile.TemporaryDirectory(dir=_GENERATED) as folder:
            write(draft := Path(folder, path.name), np.random.default_rng(0))
            draft.replace(path)
    return path


def _sizes(rng, groups, total, spread):
    """Heavy-tailed sizes of at least 1, which add up to the total."""
    weights = rng.lognormal(sigma=spread, size=groups).clip(max=np.exp(3.3 * spread))
    return 1 + rng.multinomial(total - groups, weights / weights.sum())


def _popularity(items, head, decay):
    """Each item's share. It is about level for the first `head`, and then a power law."""
    weights = (head + np.arange(items)) ** -float(decay)
    return weights / weights.sum()


def _distinct_pairs(rng, sizes, popularity):
    """Arrays of users and items, with `sizes[user]` different items for each user."""
    users = np.repeat(np.arange(len(sizes)), sizes)
    items = np.empty(len(users), np.int64)
    pending = np.arange(len(users))
    while len(pending):
        items[pending] = rng.choice(len(popularity), len(pending), p=popularity)
        pending = np.flatnonzero(pd.Index(users * len(popularity) + items).duplicated())
    return users, items


def _write_visits(path, rng):
    sizes = _sizes(rng, 32_711, 98_654, spread=0.8)
    users, pages = _distinct_pairs(rng, sizes, _popularity(285, head=5, decay=1.6))
    visits = pd.DataFrame({"user": 10_001 + users, "item": [f"/page{page}" for page in pages]})
    visits.to_csv(path, index=False)


def _write_ratings(path, rng):
    sizes = _sizes(rng, 16_554, 100_000, spread=1.5)
    users, movies = _distinct_pairs(rng, sizes, _popularity(11_000, head=8, decay=1.1))
    movie_ids = rng.choice(3_000_000, 11_000, replace=False)[movies]
    ratings = rng.binomial(10, 0.73, len(users))
    times = rng.integers(1_362_000_000, 1_378_000_000, len(users))
    rows = zip(users + 1, movie_ids, ratings, times, strict=True)
    path.write_text("".join("{}::{:07}::{}::{}\n".format(*row) for row in rows))


def _write_orders(path, rng):
    known, anonymous = 406_829, 135_080
    # The last customer stands for all who have no id.
    lines = np.append(_sizes(rng, 4372, known, spread=1.25), anonymous)
    customers = np.repeat(np.arange(len(lines)), lines)
    rows = len(customers)

    # A customer places an order for about every 20 lines, and often buys a product again.
    firsts = np.cumsum(lines) - lines
    order_counts = 1 + lines // 20
    orders = firsts[customers] + rng.integers(order_counts[customers])
    start, end = np.datetime64("2010-12-01T08:00"), np.datetime64("2011-12-09T13:00")
    times = start + rng.integers((end - start).astype(int), size=rows)[orders]
    products = rng.choice(4000, rows, p=_popularity(4000, head=300, decay=1.7))
    earlier = firsts[customers] + rng.integers(lines[customers])
    products = np.where(rng.random(rows) < 0.35, products[earlier], products)

    names = np.array([f"PRODUCT NO. {n}{' ' * (n % 5 == 0)}" for n in range(4000)], object)
    descriptions = names[products]
    descriptions[known + rng.choice(anonymous, 1454, replace=False)] = None
    customer_ids = np.append(14_000.0 + np.arange(4372), np.nan)
    countries = rng.choice(["Home", "North", "South"], len(lines), p=[0.9, 0.06, 0.04])
    table = pd.DataFrame(
        {
            "Description": descriptions,
            "Quantity": rng.geometric(0.12, rows).astype(np.int32),
            "InvoiceDate": times.astype("datetime64[ns]"),
            "UnitPrice": rng.lognormal(0.8, size=4000).round(2)[products],
            "CustomerID": customer_ids[customers],
            "Country": countries[customers],
        }
    )
    table.sort_values("InvoiceDate", kind="stable").to_parquet(path, index=False)
