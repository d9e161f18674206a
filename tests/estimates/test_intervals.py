"""Intervals of counts, joint counts and unions, over groups of users."""

import numpy as np
import pytest
from scipy import stats

from dpset_beam import Plan
from tests.estimates import worlds
from tests.support import LUCK

QUESTIONS = [("each", 1), ("all", 2), ("all", 5), ("any", 2), ("any", 5)]


def holds(table, least=0.95, scale=1):
    """Questions share no item and groups no user, so the trials are independent."""
    held = worlds.share_held(table, scale) * len(table)
    return held >= stats.binom.ppf(LUCK, len(table), least - 0.01)


@pytest.fixture(scope="module")
def world():
    """In each run of five items, all have one popularity: from hardly anybody to nearly all."""
    chances = np.repeat([0.01, 0.1, 0.5, 0.6, 0.9, 0.99], 5)
    return worlds.World(*np.nonzero(np.random.default_rng(0).random((10_000, 30)) < chances))


@pytest.mark.parametrize("epsilon", [1, 2, 3, 5, 8])
@pytest.mark.slow
def test_intervals_hold_for_groups_of_20_and_more(world, epsilon):
    records = world.release(Plan(epsilon))
    for kind, size in QUESTIONS:
        questions = np.arange(30).reshape(-1, 5)[:, :size]
        for group_size in (20, 100):
            assert holds(world.coverage(records, kind, questions, group_size)), (kind, size)


def test_five_items_at_a_large_epsilon():
    """Groups expect a quarter of an error, where the normal interval holds 78% of the time."""
    world = worlds.World(*np.nonzero(np.ones((30_000, 5))))
    table = world.coverage(world.release(Plan(7)), "all", [range(5)], 50)
    assert holds(table)
    assert not holds(table, scale=0.5)


@pytest.mark.parametrize(("kind", "size"), [("each", 1), ("all", 2), ("any", 3)])
@pytest.mark.parametrize("plans", [[Plan(2), Plan(1, bits=4)], [Plan(1.5, pools=3)]], ids=repr)
@pytest.mark.slow
def test_where_errors_are_many_estimates_are_unbiased_and_intervals_tight(plans, kind, size):
    world = worlds.World(*np.nonzero(np.random.default_rng(0).random((3000, 300 * size)) < 0.4))
    questions = np.arange(300 * size).reshape(-1, size)
    table = world.coverage(world.release(*plans), kind, questions, 300)
    assert holds(table)
    assert not holds(table, scale=0.7)
    # It is from 96% to 97.6%, with a standard deviation of about 0.3 points.
    assert worlds.share_held(table) <= 0.992 < worlds.share_held(table, 2)
    errors = table.estimate - table.truth
    assert abs(errors.mean()) < 6.5 * errors.sem()


@pytest.mark.parametrize("kind", ["all", "any"])
@pytest.mark.slow
def test_intervals_hold_on_retail_orders(kind):
    world = worlds.retail()
    table = world.coverage(world.release(Plan(3)), kind, world.sample(200).reshape(-1, 2), 400)
    assert holds(table)
    assert not holds(table, scale=0.3)


def test_an_interval_never_shrinks_to_nothing():
    world = worlds.World(np.arange(3), np.zeros(3, int))
    table = world.coverage(world.release(Plan(8)), "all", [[1, 2]], 3)
    assert all(table.low < table.estimate)
    assert all(table.estimate < table.high)


def test_a_union_of_too_many_items_warns(caplog):
    world = worlds.World(np.arange(500), np.zeros(500, int))
    records = world.release(Plan(3))
    world.coverage(records, "any", [range(3)], 500)
    assert not caplog.records
    world.coverage(records, "any", [range(200)], 500)
    assert "wider than the number of users" in caplog.text
