import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

from dpset_beam import DpsetError, Plan, error_lower_bound, space_lower_bound
from dpset_beam._calibration.theorem import COIN
from dpset_beam._mechanisms.versions import mechanism_of

EPSILONS = [
    *(1e-9, 1e-5, 2e-5, 1e-4, 1e-3, 0.01),
    *np.arange(0.05, 13, 0.11).tolist(),
    *(math.log(2**bits - 1) for bits in range(2, 17)),
    *(16, 23, 40, 64, 65, 1e6),
]


def exp_at_least(epsilon):
    """A partial sum of e^ε's series, which shares nothing with the package's own bound."""
    x = Fraction(min(epsilon, 70))
    term = total = Fraction(1)
    for n in range(1, 45 + 3 * int(x)):
        term = Fraction(math.floor(term * x / n * 2**200), 2**200)
        total += term
    return total


def satisfies_theorem(calibration, growth, drop=None):
    f = Fraction(1, 2**16) if calibration.mechanism == "band" else 0
    p = Fraction(calibration.drop if drop is None else drop, COIN)
    size_cost = Fraction(COIN, calibration.grow) if calibration.grow else 1
    gain = Fraction(calibration.readings, calibration.accept) * size_cost
    return p * (1 - f) * growth >= 1 and p + (1 - p) * gain <= growth * (1 - f)


@pytest.mark.parametrize("max_items", [None, 100])
def test_every_band_plan_satisfies_the_theorem_exactly(max_items):
    for epsilon in EPSILONS:
        growth = exp_at_least(epsilon)
        for bits in (None, *range(1, 17)):
            calibration = mechanism_of(Plan(epsilon, max_items=max_items, bits=bits)).calibration
            assert satisfies_theorem(calibration, growth), (epsilon, bits)
            assert 1 <= calibration.accept < calibration.readings
            if calibration.mechanism == "trivial":
                assert (calibration.drop, calibration.grow) == (COIN, 0)
                continue
            assert calibration.error < 0.5
            assert (calibration.grow > 0) == (max_items is None)
            # The control, which also shows that no more is dropped than must be.
            assert not satisfies_theorem(calibration, growth, calibration.drop - 1) or not max_items


def test_every_vandermonde_plan_satisfies_the_theorem_and_meets_the_bound():
    for epsilon in EPSILONS:
        plan, growth = Plan(epsilon, max_items=9, mechanism="vandermonde"), exp_at_least(epsilon)
        assert satisfies_theorem(mechanism_of(plan).calibration, growth)
        assert not satisfies_theorem(
            mechanism_of(plan).calibration, growth, mechanism_of(plan).calibration.drop - 1
        )
        assert plan.error == pytest.approx(error_lower_bound(epsilon), abs=2**-31)


@pytest.mark.parametrize(
    ("epsilon", "fixed", "adaptive"),
    [
        (1, (5, 9, 0.2812), (5, 9, 0.2812)),
        (math.log(3), (2, 1, 0.2500), (2, 1, 0.2695)),
        (2, (3, 1, 0.1250), (3, 1, 0.1250)),
        (math.log(15), (4, 1, 0.0625), (8, 17, 0.0664)),
        (3, (9, 25, 0.0488), (8, 13, 0.0508)),
        (math.log(255), (8, 1, 0.0039), (12, 17, 0.0042)),
    ],
)
def test_known_plans(epsilon, fixed, adaptive):
    for plan, expected in ((Plan(epsilon, max_items=5), fixed), (Plan(epsilon), adaptive)):
        assert (plan.bits, mechanism_of(plan).calibration.accept, round(plan.error, 4)) == expected


def test_error_is_near_the_bound_and_never_below_it():
    for epsilon in EPSILONS:
        bound = error_lower_bound(epsilon)
        assert bound <= Plan(epsilon, max_items=5).error <= (1.05 * bound if epsilon < 8 else 1)
        assert max(bound, 2**-16) <= Plan(epsilon).error <= (1.082 * bound if epsilon < 8 else 1)


@pytest.mark.parametrize(
    "plan", [Plan(0), Plan(0, max_items=3, mechanism="vandermonde"), Plan(2, bits=1)]
)
def test_the_trivial_plan_says_that_it_holds_nothing(plan):
    assert (plan.false_positive_rate, plan.false_negative_rate) == (0.5, 0.5)
    assert plan.solution_bytes(1000) == 0
    assert "coin toss" in str(plan)


def test_explanation_gives_the_rates_and_the_cost_of_truncating():
    words = " ".join(Plan(3, max_items=10, truncate=True).explain().split())
    for expected in ("4.88%", "4.74%", "protected at ε = 6", "room for 10 items"):
        assert expected in words


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        *(({"epsilon": bad}, "epsilon") for bad in (-1, math.nan, math.inf, "3", None, True)),
        *(({"bits": bad}, "bits") for bad in (0, 17, 2.5, True)),
        *(({"max_items": bad}, "max_items") for bad in (0, -1, 2**24 + 1, 10**30, "5")),
        ({"truncate": True}, "`max_items=`"),
        ({"truncate": "no", "max_items": 3}, "True or False"),
        ({"mechanism": "bloom"}, "'band' or 'vandermonde'"),
        ({"mechanism": "vandermonde"}, "`max_items=`"),
        ({"mechanism": "vandermonde", "max_items": 3, "bits": 4}, "band mechanism only"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, named):
    with pytest.raises(DpsetError, match=named):
        Plan(**{"epsilon": 1} | settings)


def test_a_plan_is_a_frozen_value():
    plan = Plan(np.float32(2), max_items=np.int64(7))
    assert pickle.loads(pickle.dumps(plan)) == plan == Plan(2, max_items=7)
    assert len({plan, Plan(2, max_items=7), Plan(2)}) == 2
    with pytest.raises(AttributeError):
        plan.epsilon = 9


def test_lower_bounds():
    assert error_lower_bound(math.log(3)) == pytest.approx(0.25)
    assert error_lower_bound(0, delta=0.5) == 0.25
    assert error_lower_bound(1e9) == 0
    expected = 0.5 * 1024 * math.log2(3) - 20 - math.log2(118 + math.log2(math.e))
    assert space_lower_bound(1024, 0.25) == pytest.approx(expected)
    assert space_lower_bound(0, 0.25) == space_lower_bound(1, 0.25) == 0
    for call in (lambda: error_lower_bound(-1), lambda: space_lower_bound(5, 0.7)):
        with pytest.raises(DpsetError):
            call()
