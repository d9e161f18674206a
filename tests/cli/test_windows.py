"""The reading commands, on a window of a timeline."""

import json
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import csv

from dpset_beam import Periods, Plan, encode_table
from tests.feeds import POOLED, add_week, week

WEEKS = [[("ada", "tea")], [("ada", "jam"), ("bo", "jam")], [("bo", "jam"), ("cy", "$1 or $_")]]
COUNT = "count feed --users users.csv --output out.csv"


@pytest.fixture
def feed(dpset):
    for number, pairs in enumerate(WEEKS):
        add_week("feed", number, pairs, POOLED)
    Path("users.csv").write_text("user,town\nada,x\nbo,x\ncy,y\n")
    Path("items.csv").write_text("item\ntea\njam\n$1 or $_\n")
    Path("queries.csv").write_text("user,item\nada,tea\nada,jam\n")


def written(*names):
    table = csv.read_csv("out.csv").to_pydict()
    return [np.round(table[n]).tolist() if n == "estimate" else table[n] for n in names]


def test_each_command_takes_a_window(dpset, feed):
    assert dpset("query feed ada tea jam --last 2").out == "tea\tfalse\njam\ttrue\n"
    assert dpset(f"query feed ada tea --from {week(0)} --until {week(1)}").out == "tea\ttrue\n"
    dpset(f"decode queries.csv --encodings feed --from {week(1)} --output out.csv")
    assert written("member") == [[False, True]]
    assert "the counts of 3 users" in dpset(f"{COUNT} --items items.csv --last 2").out
    assert written("estimate") == [[0, 2, 1]]
    dpset(f"{COUNT} --all-of tea jam --by town --last 3")
    assert written("group", "estimate") == [["x", "y"], [1, 0]]
    dpset("audience feed --item jam --users users.csv --last 1 --top 1 --output out.csv")
    assert written("user") == [["bo"]]
    dpset("features feed --items items.csv --users users.csv --last 3 --output out.parquet")
    vectors = pq.read_table("out.parquet").sort_by("user")["features"].to_pylist()
    assert vectors == [[1, 1, 0], [0, 1, 0], [0, 0, 1]]


def test_a_series_has_a_count_for_each_period(dpset, feed):
    pytest.importorskip("matplotlib")
    series = f"{COUNT} --each-period --last 3"
    assert "would draw" in dpset(f"{series} --items items.csv --plot p.png --dry-run").err
    assert not Path("out.csv").exists()
    dpset(f"{series} --items items.csv --plot p.svg")
    periods, estimates, low, high = written("period", "estimate", "low", "high")
    assert periods == [week(number // 3) for number in range(9)]
    assert estimates == [1, 0, 0, 0, 2, 0, 0, 1, 1]
    assert np.all(np.less(low, estimates) & np.less(estimates, high))
    assert "jam" in Path("p.svg").read_text()
    dpset(f"{series} --any-of tea jam --by town")
    assert written("group", "estimate") == [["x", "y"] * 3, [1, 0, 2, 0, 1, 0]]


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("query feed ada tea", f"with --last, or --from and --until.*from {week(0)} until"),
        (f"{COUNT} --any-of tea", "choose a window"),
        (f"{COUNT} --any-of tea --last 4", "never released"),
        (f"{COUNT} --any-of tea --last 1 --from {week(0)}", "either --last"),
        (f"{COUNT} --any-of tea --last 1 --plot p.png", "add --each-period"),
        (f"{COUNT} --any-of tea --last 1 --each-period --plot p.txt", "ends in .png"),
        (f"count feed/{week(0)} --any-of tea --each-period --output out.csv", "not a timeline"),
        ("count feed --any-of tea --last 1 --output out.csv", "list them with --users"),
        ("count users.csv --any-of tea --last 1 --output out.csv", "not a timeline"),
        (f"query feed/{week(0)} ada tea --last 1", "not a timeline"),
        (f"evaluate queries.csv --encodings feed/{week(0)} --time-column t", "only for a window"),
    ],
)
def test_mistakes_are_named(dpset, feed, line, fault):
    assert re.search(fault, dpset(line, status=1).err)
    assert not Path("out.csv").exists()


@pytest.mark.parametrize("pools", [2, None])
def test_evaluate_measures_the_rows_of_the_window(dpset, pools):
    """In Tokyo's time zone, where each of these rows lies in the week before its date."""
    number = np.arange(30_000)
    times = [f"{week(n % 3)}T00:00:00+10:00" for n in range(len(number))]
    rows = pa.table({"user": number % 100, "item": number, "ts": times})
    periods = Periods("week", week(-1), week(2), time_column="ts", timezone="Asia/Tokyo")
    users = None if pools else range(100)
    encode_table(rows, plan := Plan(3, pools=pools), "feed", periods=periods, users=users)
    pq.write_table(rows, "rows.parquet")
    line = "evaluate rows.parquet --encodings feed --last 2 --check"
    report = json.loads(dpset(f"{line} --json").out)
    promised = 1 - (1 - plan.false_positive_rate) ** 2
    assert (report["pairs"], report["false_positive_rate"]["promised"]) == (
        20_000,
        pytest.approx(promised),
    )
    pq.write_table(rows.set_column(1, "item", [number + 1]), "rows.parquet")
    assert "well above the promise" in dpset(line, status=1).err
