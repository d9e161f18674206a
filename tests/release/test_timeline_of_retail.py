"""Online Retail's 54 weeks as a timeline, asked about its last 13."""

import random
import types
from datetime import date

import numpy as np
import pandas as pd
import pytest

from dpset_beam import Periods, Plan, Timeline, encode_table
from dpset_beam._cli import main
from dpset_beam._mechanisms import noise
from dpset_beam._release import ledger
from tests import data_sets

pytestmark = pytest.mark.slow

WEEKS = Periods("week", date(2010, 11, 29), date(2011, 12, 12), time_column="InvoiceDate")
COLUMNS = {"user_column": "CustomerID", "item_column": "Description"}


def in_one_job(orders, feed):
    flags = "--epsilon=5.56 --pools=1 --user-column=CustomerID --item-column=Description"
    flags += f" --time-column=InvoiceDate --period=week --from={WEEKS.start} --until={WEEKS.end}"
    assert main(["encode", str(data_sets.retail_orders()), f"--output={feed}", *flags.split()]) == 0


def week_by_week(orders, feed):
    books = str(feed.with_name("ledger"))
    assert main(["ledger", books, "--create", "--budget=6", "--unit=event"]) == 0
    for start in WEEKS.first_days:
        week = Periods("week", start, WEEKS.calendar.after(start), time_column="InvoiceDate")
        rows = orders[orders.InvoiceDate.between(str(week.start), str(week.end))]
        encode_table(rows, Plan(5.56, pools=1), feed, periods=week, ledger=books, **COLUMNS)
    assert float(ledger.spent(ledger.read(books))) == 5.56


@pytest.mark.parametrize("release", [in_one_job, week_by_week])
def test_thirteen_weeks_err_as_one_release_at_epsilon_3_does(release, tmp_path, monkeypatch):
    monkeypatch.setattr(noise, "os", types.SimpleNamespace(urandom=random.Random(0).randbytes))
    orders = pd.read_parquet(data_sets.retail_orders(), columns=[*COLUMNS.values(), "InvoiceDate"])
    orders = orders.dropna().astype({"InvoiceDate": "datetime64[s]"})
    release(orders, feed := tmp_path / "feed")
    assert len(Timeline(feed, start=WEEKS.start).periods) == 54

    window = Timeline(feed, last=13)
    user_of, users = pd.factorize(orders.CustomerID.astype(int))
    item_of, items = pd.factorize(orders.Description.str.strip())
    is_recent = (orders.InvoiceDate >= str(window.periods[0])).to_numpy()
    has = np.zeros((len(users), len(items)), bool)
    has[user_of[is_recent], item_of[is_recent]] = True

    def share_of_yeses(user, item):
        return np.mean(window.decode(users[user], items[item]).to_pylist())

    drawn = np.random.default_rng(0).integers(has.shape, size=(100_000, 2))
    false_yeses = share_of_yeses(*drawn[~has[*drawn.T]].T)
    missed = 1 - share_of_yeses(*has.nonzero())
    parts = (part for day in window.periods for part in feed.glob(f"{day}/*.parquet"))
    bits = 8 * sum(part.stat().st_size for part in parts) / has.sum()
    counts, truth = window.counts(items[::4], users=users).to_pandas(), has.sum(axis=0)[::4]
    error = np.sqrt(np.mean((counts.estimate - truth) ** 2))
    covered = np.mean((counts.low <= truth) & (truth <= counts.high))
    print(f"{false_yeses=:.2%} {missed=:.2%} {error=:.1f} {bits=:.1f} {covered=:.1%}")

    assert false_yeses == pytest.approx(0.051, abs=0.004)
    assert missed == pytest.approx(0.003, abs=0.001)
    assert error == pytest.approx(15, abs=2)
    assert covered >= 0.94
    assert bits <= 11.3 or not data_sets.is_real()
