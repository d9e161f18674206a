"""The baselines spend the ε and the space that they are given, and err as theory says."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.baselines import alp, blip, count_sketch, opendp_alp, randomized_response
from benchmarks.baselines.sketch import random_items
from benchmarks.baselines.tuning import Tuned, tune

pytestmark = pytest.mark.slow

COUNT = 2**17
EPSILON = 2.0
LEAST_ERROR = 1 / (math.exp(EPSILON) + 1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def scores(sketch, bits_an_item, rng):
    """Those of a set's members, and of as many other items."""
    items = random_items(2 * COUNT, rng)
    release = sketch.encode(items[:COUNT], int(COUNT * bits_an_item) // 8, rng)
    return np.split(sketch.score(release, items), 2)


def error_rates(tuned, bits_an_item, rng):
    items = random_items(2 * COUNT, rng)
    release = tuned.sketch.encode(items[:COUNT], COUNT * bits_an_item // 8, rng)
    members, others = np.split(tuned.decode(release, items), 2)
    return others.mean(), 1 - members.mean()


@pytest.mark.parametrize("family", [alp, blip, count_sketch])
def test_a_release_takes_exactly_its_space(family, rng):
    for sketch in family.candidates(EPSILON):
        assert sketch.encode(random_items(100, rng), 77, rng).data.nbytes == 77


@pytest.mark.parametrize(
    ("sketch", "loss"),
    [
        (blip.Blip(EPSILON, 1), EPSILON),
        (blip.Blip(EPSILON, 3), EPSILON),
        # ALP leaves some of its ε unspent: a bit costs ln(1 + ε/length).
        (alp.Alp(EPSILON, 0.5), math.log(1 + EPSILON)),
        (alp.Alp(EPSILON, 2.0), 2 * math.log(1 + EPSILON / 2)),
    ],
)
def test_the_privacy_loss_of_the_top_score(sketch, loss, rng):
    members, others = scores(sketch, 1024, rng)
    top = members.max()
    assert math.log(np.mean(members == top) / np.mean(others == top)) == pytest.approx(
        loss, abs=0.06
    )


def test_control_spending_epsilon_on_each_hash_shows_as_a_greater_loss(rng):
    members, others = scores(blip.Blip(2 * EPSILON, 2), 1024, rng)
    assert math.log(np.mean(members == 2) / np.mean(others == 2)) > EPSILON + 0.06


def test_one_hash_blip_errs_by_its_flips_and_its_collisions(rng):
    false_positives, false_negatives = error_rates(Tuned(blip.Blip(EPSILON, 1), 0.5), 4, rng)
    filled = 1 - math.exp(-1 / 4)
    assert false_positives == pytest.approx(LEAST_ERROR + (1 - 2 * LEAST_ERROR) * filled, abs=0.005)
    assert false_negatives == pytest.approx(LEAST_ERROR, abs=0.005)


@pytest.mark.parametrize(("spent", "honest"), [(EPSILON, True), (1.1 * EPSILON, False)])
def test_count_sketch_noise_is_what_its_epsilon_needs(spent, honest, rng):
    members, others = scores(count_sketch.CountSketch(spent, 1, 8, 0.25), 512, rng)
    rho = 1 / (2 * others.var())
    epsilon = rho + 2 * math.sqrt(rho * math.log(1 / count_sketch.DELTA))
    assert (epsilon == pytest.approx(EPSILON, rel=0.01)) == honest
    assert members.mean() == pytest.approx(1, abs=0.05)


def test_count_sketch_takes_the_median_of_its_rows(rng):
    sketch = count_sketch.CountSketch(50.0, 3, 8, 1 / 16)
    members, others = scores(sketch, 8 * 3 * 256, rng)
    median_of_three = stats.norm.ppf(stats.beta(2, 2).rvs(COUNT, random_state=rng))
    assert others.std() == pytest.approx(sketch.noise_deviation * median_of_three.std(), rel=0.02)
    assert members.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("spent", "honest"), [(EPSILON, True), (1.1 * EPSILON, False)])
def test_randomized_response_meets_the_lower_bound(spent, honest, rng):
    items = rng.permutation(2 * COUNT + 3)
    data = randomized_response.encode(items[:COUNT], len(items), spent, rng)
    answers = randomized_response.decode(data, items)
    rates = (answers[COUNT:].mean(), 1 - answers[:COUNT].mean())
    assert (rates == pytest.approx((LEAST_ERROR, LEAST_ERROR), abs=0.005)) == honest


def test_tuning_balances_the_errors_and_beats_the_plain_threshold(rng):
    false_positives, false_negatives = error_rates(tune(blip.one_hash(EPSILON), 4, rng), 4, rng)
    untuned = error_rates(Tuned(blip.Blip(EPSILON, 1), 0.5), 4, rng)
    assert false_positives == pytest.approx(false_negatives, abs=0.008)
    assert untuned[0] != pytest.approx(untuned[1], abs=0.008)
    assert false_positives < max(untuned) - 0.02


@pytest.mark.parametrize(("epsilon", "bits", "hashes"), [(1.0, 8, 1), (20.0, 8, 4)])
def test_tuning_picks_the_best_number_of_hashes(epsilon, bits, hashes, rng):
    assert tune(blip.candidates(epsilon), bits, rng).sketch.hashes == hashes


@pytest.mark.parametrize(("epsilon", "alpha"), [(1.0, 4), (3.0, 1), (5.0, 2)])
def test_alp_errs_as_opendp_does(epsilon, alpha, rng):
    count = 2**12
    bits_an_item = 8 * opendp_alp.size(epsilon, alpha, count) / count
    theirs = [np.mean(found > 0.5) for found in opendp_alp.scores(epsilon, alpha, count)]

    def ours(spent):
        found = scores(alp.Alp(spent, epsilon / alpha), bits_an_item, rng)
        return [np.mean(half > 0.5) for half in found]

    # OpenDP takes no seed. Its rates deviate by under 0.009, so this is over 5.5 deviations.
    assert ours(epsilon) == pytest.approx(theirs, abs=0.05)
    assert ours(10 * epsilon) != pytest.approx(theirs, abs=0.05)
