"""Prints the measured figures of docs/use/estimates.md."""

import argparse
import itertools
import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from dpset_beam import Plan, encode_table
from dpset_beam._estimates.counts import Counts
from dpset_beam._warnings import overheard
from tests.estimates import worlds


def intervals(name, world):
    popular = np.argsort(-world.popularity, kind="stable")
    items = np.append(popular[:50], world.sample(50))
    for epsilon in (1, 3, 8):
        records = world.release(Plan(epsilon))
        for kind, size in ("each", 1), ("all", 2), ("all", 5), ("any", 2), ("any", 5):
            questions = items.reshape(-1, size)[:: 5 // size]
            tables = (world.coverage(records, kind, questions, n) for n in (20, 200))
            held = " ".join(f"{worlds.share_held(table):.1%}" for table in tables)
            print(f"{name}, ε = {epsilon}, {kind} of {size}, groups of 20 and 200: {held}")


def top_lists(name, world, releases=5):
    popular = np.argsort(-world.popularity, kind="stable")[:40]
    catalogue, found = [*popular.tolist(), *range(-20_000, 0)], []
    for _ in range(releases):
        question, answers = world.ask(world.release(Plan(3)), catalogue)
        count = Counts(question, len(catalogue))
        items = np.array(worlds.combined(count, answers)["item"].to_pylist(), int)
        found.append((np.sum(items >= 0), np.mean(items < 0)))
    print("{}: {:.1f} of 40 are listed, and {:.1%} are absent".format(name, *np.mean(found, 0)))


def audiences(name, world, releases=3):
    """The 100 most popular items, and 200 that each stand for their share of the rest."""
    ranked = np.argsort(-world.popularity, kind="stable")
    step = max(1, len(ranked) // 200)
    largest = int(np.bincount(world.users).max())
    for options in {}, {"within": 0.02}, {"max_items": largest}, {"pools": 16}:
        released = [world.release(Plan(3, **options)) for _ in range(releases)]
        sums = np.zeros((2, 3, len(worlds.BINS)))
        for records, rank in itertools.product(
            released, [*range(100), *range(100, len(ranked), step)]
        ):
            warnings, asked = [], (world.audience(records, item) for item in [ranked[rank]])
            users, *shares = worlds.calibration(overheard(asked, warnings.append))
            weight = users * (1 if rank < 100 else step)
            sums[int(bool(warnings))] += weight * np.array([np.ones(len(users)), *shares])
        for which, (users, stated, true) in ("all", sums.sum(axis=0)), ("unwarned", sums[0]):
            gap = np.max(abs(stated - true)[users > 500] / users[users > 500])
            ratio = stated[1:3].sum() / max(true[1:3].sum(), 1)
            print(f"{name} {options}, {which}: gap {gap:.1%}, 1% to 10%: {ratio:.2f} times", end="")
            print(" ({:.2f}, {:.2f})".format(*stated[1:3] / true[1:3].clip(1)))
    records = world.release(Plan(3))
    middling = [world.audience(records, item) for item in world.near_the_median(100)]
    print(f"{name}: {worlds.share_right_at_the_top(middling):.0%} right at the top")


def periods(path, item="REGENCY CAKESTAND 3 TIER"):
    orders = pd.read_parquet(path).rename(columns={"CustomerID": "user", "Description": "item"})
    roster, time = orders.user.dropna().unique(), pd.to_datetime(orders.InvoiceDate)
    month = orders[time.dt.to_period("M") == "2011-11"].dropna(subset="user")
    print("buyers in the month:", month.user[month["item"] == item].nunique())
    for period in "DWM":
        for users in None, roster:
            rows, lacks = [], pd.Series(1.0, roster.astype(int).astype(str))
            for _, some in month.groupby(time.dt.to_period(period)):
                with tempfile.TemporaryDirectory() as folder:
                    store = encode_table(some, Plan(3), folder, users=users)
                    (count,) = store.counts([item]).to_pylist()
                    own = store.features([item], debias=True).to_pandas().set_index("user")
                lacks = lacks.mul(1 - own.features.str[0], fill_value=1)
                rows.append((len(own), count["high"] - count["estimate"]))
            union = np.sum(1 - lacks), 1.96 * np.sqrt(np.sum(lacks**2 - lacks))
            print(f"{len(rows)} of {period}: %.0f users, ±%.0f;" % (*np.median(rows, 0),), end=" ")
            print("union {:.0f} ± {:.0f}".format(*union))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("retail", type=Path, help="Online Retail, as a Parquet file")
    parser.add_argument("movies", type=Path, help="ratings.dat of MovieTweetings 100K")
    args = parser.parse_args()
    logging.disable()
    periods(args.retail)
    retail, movies = worlds.retail(args.retail), worlds.movies(args.movies)
    for measure in audiences, intervals:
        measure("Online Retail", retail)
        measure("MovieTweetings", movies)
    top_lists("Online Retail", retail)


if __name__ == "__main__":
    main()
