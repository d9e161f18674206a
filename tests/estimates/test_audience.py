import numpy as np
import pyarrow as pa
import pytest

from dpset_beam import DpsetError, Plan, RecordError
from dpset_beam._estimates import audience, set_sizes
from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._estimates.population import Population
from dpset_beam._estimates.question import Question
from dpset_beam._mechanisms.versions import mechanism_of
from tests import data_sets
from tests.estimates import worlds

LARGEST = 203
VANDERMONDE = Plan(3, max_items=LARGEST, mechanism="vandermonde")
LAYERS = Plan(3, within=0.02)
POOLED = Plan(3, pools=4)
RELEASES = {
    "pooled": [POOLED],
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
    # It is about 41%, or 39% on the stand-in, with a standard deviation of 0.7 points.
    assert worlds.share_right_at_the_top(audiences) >= (0.35 if data_sets.is_real() else 0.33)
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


@pytest.mark.parametrize("within", [0.002, 0.02])
@pytest.mark.slow
def test_padding_is_not_read_as_set_size(within):
    world = worlds.small_sets()
    records = world.release(Plan(2, within=within))
    audiences = [world.audience(records, item) for item in range(40, 80)]
    top = [(probabilities[:200], truth[:200]) for probabilities, truth in audiences]

    def excess(audiences):
        return np.mean([probabilities - truth for probabilities, truth in audiences])

    # Of 8,000 users, so the standard deviation is under a point.
    assert abs(excess(top)) < 0.05 < excess(overconfident(top))


def test_a_lone_user_who_says_no_probably_lacks_the_item(caplog):
    world = worlds.World(np.zeros(200, int), np.arange(200))
    records = world.release(Plan(1))
    stated = [world.audience(records, item)[0][0] for item in range(200, 215)]
    assert min(stated) < 0.25
    assert max(stated) < 0.7
    assert caplog.text.count("hardly stands out") == len(stated)


def test_only_what_is_not_calibrated_warns(caplog):
    world = worlds.World(np.arange(500), np.zeros(500, int))
    for plan in Plan(3), LAYERS, Plan(3, within=0.002, max_items=9), POOLED:
        world.audience(world.release(plan), 0)
    assert not caplog.records
    world.audience(world.release(Plan(3, within=0.002)), 0)
    assert "long padding" in caplog.text


def test_the_fit_sees_a_bounded_number_of_widths():
    widths = np.arange(0, 2**24, 8)
    rounded = set_sizes.rounded_widths(widths)
    assert len(np.unique(rounded)) <= 1024
    assert np.all((0.98 * widths <= rounded) & (rounded <= widths))


def census_of(records):
    question = Question(Catalogue([0]), Population(), truncates=False)
    answers = question.answers(question.population.among(records), None)
    rows = audience.Census().create(answers, range(1))
    return rows.sort_by([(name, "ascending") for name in rows.column_names])


def mean_sizes(rows):
    return set_sizes.size_chances(rows) @ set_sizes.SIZES


@pytest.mark.parametrize("plan", [Plan(3), Plan(3, within=0.05)], ids=["band", "layers"])
def test_a_width_gives_the_mean_size_of_its_sets(world, plan):
    records = world.release(plan)
    rows = census_of(records)
    stated = mean_sizes(rows)[
        np.searchsorted(rows["columns"], set_sizes.rounded_widths(records.columns))
    ]
    true = np.bincount(world.users)[records.users.cast(pa.int64())]
    # A half's error has a standard deviation of up to 1.6. The control leaves the padding in.
    for half in np.array_split(np.argsort(stated), 2):
        size = pytest.approx(true[half].mean(), abs=10)
        assert stated[half].mean() == size != records.columns[half].mean()


def test_a_fixed_width_is_not_taken_for_a_large_set(world):
    rows = census_of(world.release(Plan(2), Plan(2, max_items=5000), Plan(2, max_items=1000)))
    sizes = mean_sizes(rows)[rows["columns"].to_numpy() > 800]
    assert sizes == pytest.approx([np.bincount(world.users).mean()] * 2, abs=8)


@pytest.mark.parametrize(
    "plan",
    [Plan(0.3), Plan(1), Plan(3), Plan(3, bits=3), Plan(7), LAYERS, Plan(2, within=0.002)],
    ids=repr,
)
def test_the_padding_follows_from_what_a_record_states(plan):
    (header,) = worlds.World(np.arange(1), np.arange(1)).release(plan).headers
    growth = set_sizes.padding_growth(header)
    assert growth / (1 - growth) == pytest.approx(
        mechanism_of(plan).calibration.mean_padding, rel=0.001
    )


def test_an_item_that_nobody_or_everybody_has():
    world = worlds.World(np.arange(2000), np.zeros(2000, int))
    records = world.release(Plan(3))
    nobody, everybody = (world.audience(records, item)[0] for item in (1, 0))
    assert 0 < nobody.min() < nobody.max() < 0.7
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
