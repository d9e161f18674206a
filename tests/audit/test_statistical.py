"""The quick form of the statistical audit. `make audit` runs the long form."""

import math
import random
import types

import numpy as np
import pytest
from scipy.stats import binom

from dpset_beam import Plan
from dpset_beam._mechanisms import noise
from tests.audit import pools, timelines
from tests.audit.bounds import MISS, audit, both_bounds, log_ratio_at_least
from tests.audit.cases import BUGS, CASES
from tests.audit.trials import FEATURES, Case, observe

pytestmark = pytest.mark.slow

# The long form has the sets that take longest.
SLOW = ("fixed, 256 columns", "layers, edge")
QUICK = [
    *(case for case in CASES.values() if case.items < 250 and case.name not in SLOW),
    Case("adaptive, 500 items", Plan(2), 500),
    Case("vandermonde, 32 items", Plan(2, max_items=33, mechanism="vandermonde"), 32),
]


@pytest.fixture(autouse=True)
def _seeded(monkeypatch):
    monkeypatch.setattr(noise, "os", types.SimpleNamespace(urandom=random.Random(0).randbytes))


@pytest.mark.parametrize("case", QUICK, ids=lambda case: case.name)
def test_the_bound_is_below_epsilon_and_within_a_tenth_of_it(case):
    trials = 300_000 if case.plan.epsilon < 1 else 100_000 if case.items < 10 else 40_000
    assert 0.9 * case.plan.epsilon <= max(audit(case, trials)).epsilon <= case.plan.epsilon


@pytest.mark.parametrize(("bug", "case"), [(b, case) for b in BUGS for case in BUGS[b].cases])
def test_a_planted_bug_is_caught(bug, case):
    with BUGS[bug].planted():
        assert max(audit(CASES[case], BUGS[bug].quick_trials)).epsilon > CASES[case].plan.epsilon


@pytest.mark.parametrize("entry_point", [pools.table, pools.transform])
def test_pools_hide_whether_there_is_any_user(entry_point):
    assert 0.85 <= max(pools.audit(entry_point, 60_000)).epsilon / pools.PLAN.epsilon <= 1


@pytest.mark.parametrize("bug", pools.BUGS)
def test_a_planted_bug_of_pools_is_caught(bug):
    with pools.BUGS[bug]:
        assert max(pools.audit(pools.table, 2_000)).epsilon > pools.PLAN.epsilon


@pytest.mark.parametrize("entry_point", [timelines.table, timelines.roster, timelines.transform])
def test_a_timeline_protects_one_event(entry_point):
    assert 0.8 <= max(timelines.audit(entry_point, 25_000)).epsilon / timelines.PLAN.epsilon <= 1


def test_a_noise_key_gives_each_period_noise_of_its_own():
    assert max(timelines.audit(timelines.keyed_noise, 4_000)).epsilon <= timelines.PLAN.epsilon


@pytest.mark.parametrize("bug", timelines.BUGS)
def test_a_planted_bug_of_timelines_is_caught(bug):
    planted, entry_point, trials = timelines.BUGS[bug]
    with planted:
        assert max(timelines.audit(entry_point, trials)).epsilon > timelines.PLAN.epsilon


def test_the_edge_cases_lie_at_the_edge():
    def columns(name):
        case = CASES[name]
        return set(8 * observe(case, 100, larger=True)[:, 1] // case.plan.bits)

    assert columns("fixed, 256 columns") == {256}
    assert columns("fixed, 264 columns") == {264}
    assert columns("adaptive, edge") >= {256, 264}


def test_the_cases_for_layers_have_three_forks():
    for name in ("layers, empty", "layers, fixed, empty"):
        assert CASES[name].plan.false_positive_rate == 15 / 128


def test_the_search_for_an_event_finds_nothing_in_noise():
    first, second = np.random.default_rng(0).integers(0, 12, (2, 20_000, len(FEATURES)))
    assert max(both_bounds(first, second)).epsilon == 0


@pytest.mark.parametrize(("often", "seldom"), [(0.5, 0.5), (0.9, 0.3), (0.8, 0.2)])
def test_the_bound_overshoots_no_more_often_than_stated(often, seldom):
    counts = np.arange(151)
    bounds = np.vectorize(log_ratio_at_least)(counts[:, None], counts, 150)
    chances = np.outer(binom.pmf(counts, 150, often), binom.pmf(counts, 150, seldom))
    assert 0 < chances[bounds > math.log(often / seldom)].sum() <= 2 * MISS
    assert 4 * (len(CASES) + 2) * MISS < 1e-6
