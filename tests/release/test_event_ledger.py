"""Periods in a ledger, and the unit that counts disjoint ones once."""

import dataclasses
import datetime
import json
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpset_beam import DpsetError, Plan, _filesystem
from dpset_beam._release import ledger
from dpset_beam._release.ledger import owner


def day(number):
    return str(datetime.date(2026, 1, 5) + datetime.timedelta(number))


def period(start, end, column="ts", zone="UTC"):
    return ledger.Period(time_column=column, timezone=zone, start=day(start), end=day(end))


def weeks(first, count, **clock):
    return tuple(period(7 * week, 7 * week + 7, **clock) for week in range(first, first + count))


def account(folder, periods, epsilon=5.56, budget=None):
    plain = ledger.account(folder, budget, Plan(epsilon), inputs=["in.csv"], store="/feed")
    return dataclasses.replace(plain, periods=periods)


@pytest.fixture
def books(tmp_path):
    owner.create(str(tmp_path), 6, "event")
    return str(tmp_path)


def test_disjoint_periods_count_once_and_all_else_adds_up(books):
    account(books, weeks(0, 54)).charge()
    account(books, weeks(54, 1)).charge()
    entries = ledger.read(books)
    assert (ledger.spent(entries), ledger.spent(entries, "pair")) == (
        Fraction("5.56"),
        Fraction("305.8"),
    )
    again = [
        weeks(54, 2),
        (period(3, 4),),
        weeks(99, 1, column="paid"),
        weeks(99, 1, zone="CET"),
        None,
    ]
    for periods in again:
        with pytest.raises(DpsetError, match="would pass the budget of 6"):
            account(books, periods, epsilon=1).charge()
    assert ledger.read(books) == entries


@given(
    st.lists(
        st.tuples(st.integers(0, 9), st.integers(1, 5), st.sampled_from("ab"), st.integers(1, 3))
    )
)
def test_the_total_is_the_cost_of_the_worst_event(spans):
    entries = [
        ledger.Entry("", "", {"epsilon": cost}, None, [], {}, period=period(at, at + days, column))
        for at, days, column, cost in spans
    ]
    worst = max(
        sum(cost for at, days, column, cost in spans if at <= {"a": a, "b": b}[column] < at + days)
        for a in range(14)
        for b in range(14)
    )
    assert ledger.spent(entries, "event") == worst


def test_each_period_is_settled_on_its_own_in_few_writes(books, monkeypatch):
    writes, replace = [], _filesystem.replace_if
    monkeypatch.setattr(_filesystem, "replace_if", lambda *a: writes.append(a) or replace(*a))
    job, stores = account(books, weeks(0, 4)), [f"/feed/{day(7 * week)}" for week in range(4)]
    charge = job.charge()
    charge.begin_publishing(*stores[:2])
    charge.mark_published({stores[0]: b"manifest"})
    assert len(writes) == 3
    (third,) = owner.refund(books, f"{charge.id}/{day(14)}")
    assert list(third.stores) == [stores[2]]
    with pytest.raises(DpsetError, match="may not publish"):
        charge.begin_publishing(*stores[2:])
    assert not job.refund()
    states = [entry.state for entry in ledger.read(books)[1:]]
    assert states == ["published", "publishing", "refunded", "refunded"]
    account(books, weeks(2, 2)).charge()


def test_no_periods_cost_nothing(tmp_path):
    account(tmp_path, (), budget=0).charge()
    assert not list(tmp_path.iterdir())


def test_a_ledger_of_pairs_charges_each_period_and_keeps_its_format(tmp_path):
    account(tmp_path, weeks(0, 2), 3, budget=6).charge()
    with pytest.raises(DpsetError, match=r"each period in full.*--unit event"):
        account(tmp_path, weeks(2, 1), 3).charge()
    entries, stored = (
        ledger.read(str(tmp_path)),
        json.loads((tmp_path / ledger.ENTRIES).read_text()),
    )
    assert (ledger.spent(entries), ledger.spent(entries, "event")) == (6, 3)
    known = ["id", "time", "plan", "budget", "inputs", "stores", "state", "job"]
    assert (stored["version"], [list(entry) for entry in stored["entries"]]) == (1, [known] * 2)
