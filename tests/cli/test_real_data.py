"""The commands on the public data sets, or on their stand-ins."""

import collections
import csv
import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from dpset_beam import Plan, Store
from tests import data_sets
from tests.support import fits_rate

pytestmark = pytest.mark.slow

PLAN = Plan(3)


def answers(dpset, queries):
    with open("queries.csv", "w", newline="") as file:
        csv.writer(file).writerows([("user", "item"), *queries])
    dpset("decode queries.csv --encodings store --output answers.parquet")
    members = pq.read_table("answers.parquet")["member"].combine_chunks()
    assert (len(members), members.null_count) == (len(queries), 0)
    return members


def check_rates(dpset, pairs):
    others = {(user, item) for (user, _), (_, item) in zip(pairs, reversed(pairs), strict=True)}
    absent = sorted(others - set(pairs))
    members = answers(dpset, [*pairs, *absent])
    assert fits_rate(members[: len(pairs)].false_count, len(pairs), PLAN.false_negative_rate)
    assert fits_rate(members[len(pairs) :].true_count, len(absent), PLAN.false_positive_rate)
    assert not fits_rate(members[len(pairs) :].true_count, len(absent), 1 / 16)


def test_web_visits(dpset):
    path = data_sets.web_visits()
    pairs = [tuple(line.split(",")) for line in path.read_text().splitlines()[1:]]
    dpset(f"encode {path} --epsilon 3 --output store")
    assert len(Store("store")) == 32_711
    check_rates(dpset, pairs)
    report = json.loads(dpset(f"evaluate {path} --encodings store --json").out)
    for name in ("false_positive_rate", "false_negative_rate"):
        assert report[name]["promised"] == pytest.approx(getattr(PLAN, name))
        assert fits_rate(round(report[name]["measured"] * 98_654), 98_654, getattr(PLAN, name))

    truth = collections.Counter(item for _, item in pairs)
    Path("items.csv").write_text("\n".join(["item", *truth]))
    dpset("count store --items items.csv --output counts.parquet")
    counts = pq.read_table("counts.parquet").sort_by([("estimate", "descending")]).to_pylist()
    assert len(counts) == 285
    assert fits_rate(
        sum(row["low"] <= truth[row["item"]] <= row["high"] for row in counts), 285, 0.95
    )
    assert {row["item"] for row in counts[:3]} == {item for item, _ in truth.most_common(3)}


def test_movie_ratings(dpset):
    path = data_sets.movie_ratings()
    dpset(f"encode {path} --epsilon 3 --output store --no-header --user-column 1 --item-column 2")
    assert len(Store("store")) == 16_554
    check_rates(
        dpset, sorted({tuple(line.split("::")[:2]) for line in path.read_text().splitlines()})
    )


def test_retail_orders(dpset):
    path = data_sets.retail_orders()
    columns = "--user-column CustomerID --item-column Description"
    dpset(f"encode {path} --epsilon 3 --output store {columns}")
    assert len(Store("store")) == 4_372
    assert "17850" in Store("store")
    rows = (
        pq.read_table(path, columns=["CustomerID", "Description"]).drop_null().to_pydict().values()
    )
    check_rates(
        dpset, sorted({(str(int(user)), item.strip()) for user, item in zip(*rows, strict=True)})
    )
