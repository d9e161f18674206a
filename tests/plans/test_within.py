"""`within` at every ε from 0.5 to 8 in steps of 1/8, for 2^16 items, and at its edges."""

import dataclasses
import math
import pickle
import re

import numpy as np
import pytest

from dpset_beam import DpsetError, Plan, decode, encode, error_lower_bound
from dpset_beam._mechanisms.versions import mechanism_of
from tests.support import KEY, fits_rate

ITEMS = 2**16
EPSILONS = np.arange(4, 65) / 8
MODES = {"fixed": {"within": 0.005, "max_items": ITEMS}, "adaptive": {"within": 0.02}}


@pytest.mark.parametrize("options", MODES.values(), ids=MODES)
@pytest.mark.slow
def test_the_error_bound_is_reached_in_the_papers_space(options):
    members, others, shares = np.arange(ITEMS), -1 - np.arange(ITEMS), []
    for epsilon in EPSILONS:
        plan, bound = Plan(epsilon, **options), error_lower_bound(epsilon)
        record = encode(members, plan)
        assert bound <= plan.error <= (1 + options["within"]) * bound
        assert fits_rate(np.sum(~decode(record, members)), ITEMS, plan.false_negative_rate)
        assert fits_rate(np.sum(decode(record, others)), ITEMS, plan.false_positive_rate)
        papers_bits = 1.05 * math.log2(math.exp(epsilon) + 1)
        shares.append(8 * plan.solution_bytes(ITEMS) / ITEMS / papers_bits)
        assert record.ByteSize() == pytest.approx(plan.solution_bytes(ITEMS), rel=0.15)
    assert max(shares) <= 1.07
    assert np.mean(shares) <= 1


@pytest.mark.parametrize("bits", [2, 4, 8, 11])
@pytest.mark.parametrize("above", [1e-5, 1e-4, 1e-3, 3e-3])
@pytest.mark.parametrize("within", [0.02, 0.05])
def test_small_sets_stay_small_where_a_power_of_two_only_just_fits(bits, above, within):
    plan = Plan(math.log(2**bits - 1) + above, within=within)
    assert mechanism_of(plan).calibration.mean_padding <= 4 / within


def test_only_within_writes_version_2_which_says_whether_it_truncates():
    for within, truncate, stated in [
        (None, True, (1, False)),
        (0.02, False, (2, False)),
        (0.02, True, (2, True)),
    ]:
        record = encode([1], Plan(3, max_items=5, truncate=truncate, within=within))
        assert (record.version, record.truncates) == stated


def test_the_largest_overhead_is_51_bytes():
    plan = Plan(8, within=0.0003, max_items=2**21, truncate=True)
    record = encode([], plan, user="u" * 16_383, key=KEY)
    record.accept = 2**32 - 1
    assert record.ByteSize() - len(record.solution) - len(record.user) == 51


@pytest.mark.parametrize("epsilon", [0, 1e-9, 1e-5])
def test_where_nothing_beats_a_coin_toss_the_plan_is_trivial(epsilon):
    plan = Plan(epsilon, within=0.02)
    assert (plan.error, plan.solution_bytes(100), encode([1], plan).version) == (0.5, 0, 1)


@pytest.mark.parametrize("max_items", [None, 100])
@pytest.mark.parametrize(("epsilon", "within"), [(3, 1e-6), (0.5, 1e-9), (21, 0.001)])
def test_a_tolerance_out_of_reach_names_one_that_is_not(epsilon, within, max_items):
    with pytest.raises(DpsetError, match="the best that layers reach") as caught:
        Plan(epsilon, within=within, max_items=max_items)
    advised = float(re.search(r"raise within to (\S+),", str(caught.value))[1])
    assert Plan(epsilon, within=advised, max_items=max_items).error < 0.5


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        *(
            ({"within": bad}, "0.02 for 2%")
            for bad in (0, -1, 1, 2, math.nan, math.inf, "2%", True)
        ),
        ({"bits": 4}, "either it or `bits=`"),
        ({"mechanism": "vandermonde", "max_items": 3}, "band mechanism only"),
        ({"epsilon": 30}, "2.32831e-10, so leave within out"),
        ({"epsilon": 1e6}, "leave within out"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, named):
    with pytest.raises(DpsetError, match=named):
        Plan(**{"epsilon": 1, "within": 0.02} | settings)


def test_a_plan_with_within_is_a_value_and_others_look_as_they_did():
    plan = Plan(3, within=0.02)
    assert pickle.loads(pickle.dumps(plan)) == eval(repr(plan)) == plan != Plan(3, within=0.021)
    assert dataclasses.replace(plan, epsilon=2) == Plan(2, within=0.02)
    assert repr(Plan(3)) == (
        "Plan(epsilon=3.0, max_items=None, bits=8, truncate=False, mechanism='band')"
    )
