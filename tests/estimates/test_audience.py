import numpy as np
import pyarrow as pa
import pytest

from dpset_beam import DpsetError, Plan, RecordError
from dpset_beam._estimates import audience, set_sizes
from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._mechanisms.known import mechanism_of
from tests.estimates import worlds

LARGEST = 203
VANDERMONDE = Plan(3, max_items=LARGEST, mechanism="vandermonde")
LAYERS = Plan(3, within=0.02)
RELEASES = {
    "adaptive": [Plan(3)],
    "fixed": [Plan(3, max_items=LARGEST)],
    "layers": [LAYERS],
    "fixed layers": [Plan(2, max_items=LARGEST, within=0.005)],
    "vandermonde": [VANDERMONDE],
    "mixed": [Plan(3), Plan(2), Plan(2, max_items=LARGEST), VANDERMONDE, Plan(0), LAYERS],
}


@pytest.fixture(scope="module")
def world():
    return worlds.generated()


def gap(audiences):
    """Between stated and true shares, on average over the users with 10% or more."""
    users, stated, right = (row[worlds.BINS.index(0.1) :] for row in worlds.calibration(audiences))
    return np.average(abs(stated - right), weights=users)


def overconfident(audiences):
    """The broken control: odds that are three times too high."""
    return [(3 * p / (1 + 2 * p), truth) for p, truth in audiences]


@pytest.mark.parametrize("plans", RELEASES.values(), ids=RELEASES)
@pytest.mark.slow
def test_probabilities_are_calibrated(world, plans):
    records = world.release(*plans)
    audiences = [world.audience(records, item) for item in world.sample(60)]
    # The gaps are at most 0.014 and at least 0.13, with standard deviations below 0.005.
    assert gap(audiences) < 0.06 < gap(overconfident(audiences))


@pytest.mark.slow
def test_on_retail_orders_the_top_of_an_audience_holds_many_buyers():
    world = worlds.retail()
    records = world.release(Plan(3))
    audiences = [world.audience(records, item) for item in world.near_the_median(150)]
    # It is about 41%, with a standard deviation of 0.7 points.
    assert worlds.share_right_at_the_top(audiences) >= 0.35
    blind = world.release(Plan(3, max_items=2000))
    audiences = [world.audience(blind, item) for item in world.near_the_median(30)]
    assert worlds.share_right_at_the_top(audiences) < 0.25


@pytest.mark.parametrize("make", [worlds.retail, worlds.movies])
@pytest.mark.slow
def test_probabilities_are_calibrated_on_public_data(make):
    world = make()
    records = world.release(Plan(3))
    popular = np.argsort(-world.popularity, kind="stable")[:200:5]
    audiences = [world.audience(records, item) for item in {*world.sample(100), *popular}]
    assert gap(audiences) < 0.08 < gap(overconfident(audiences))


def census_of(records):
    rows = audience.census(audience.evidence(Catalogue([0]), records, None))
    return rows.sort_by([(name, "ascending") for name in rows.column_names])


@pytest.mark.parametrize("plan", [Plan(3), Plan(3, within=0.05)], ids=["band", "layers"])
def test_a_width_gives_the_mean_size_of_its_sets(world, plan):
    records = world.release(plan)
    rows = census_of(records)
    stated = set_sizes.mean_sizes(rows)[np.searchsorted(rows["columns"], records.columns)]
    true = np.bincount(world.users)[records.users.cast(pa.int64())]
    # A half's error has a standard deviation of up to 1.6. The control leaves the padding in.
    for half in np.array_split(np.argsort(stated), 2):
        size = pytest.approx(true[half].mean(), abs=10)
        assert stated[half].mean() == size != records.columns[half].mean()


def test_a_fixed_width_is_not_taken_for_a_large_set(world):
    rows = census_of(world.release(Plan(2), Plan(2, max_items=5000), Plan(2, max_items=1000)))
    sizes = set_sizes.mean_sizes(rows)[rows["columns"].to_numpy() > 800]
    assert sizes == pytest.approx([np.bincount(world.users).mean()] * 2, abs=8)


@pytest.mark.parametrize(
    "plan", [Plan(0.3), Plan(1), Plan(3), Plan(3, bits=3), Plan(7), LAYERS], ids=repr
)
def test_the_padding_follows_from_what_a_record_states(plan):
    keep = 1 - plan.false_negative_rate / (1 - plan.false_positive_rate)
    growth = set_sizes.padding_growth(plan.epsilon, plan.false_positive_rate, keep)
    assert growth / (1 - growth) == pytest.approx(
        mechanism_of(plan).calibration.mean_padding, rel=0.03
    )


def test_an_item_that_nobody_or_everybody_has():
    world = worlds.World(np.arange(2000), np.zeros(2000, int))
    records = world.release(Plan(3))
    nobody, everybody = (world.audience(records, item)[0] for item in (1, 0))
    assert 0 < nobody.min() < nobody.max() < 0.6
    assert everybody.mean() > 0.95


def test_coin_tosses_give_no_audience(world):
    with pytest.raises(RecordError, match="coin toss"):
        world.audience(world.release(Plan(0)), 0)


@pytest.mark.parametrize(
    ("top", "least"), [(0, 0), (-1, 0), (1.5, 0), (True, 0), (1, 50), (1, float("nan")), (1, "1%")]
)
def test_a_senseless_cut_is_refused(top, least):
    with pytest.raises(DpsetError, match="must be"):
        audience.Cut(top, least)
