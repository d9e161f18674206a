"""The privacy theorem, held against every output of toy mechanisms in exact arithmetic."""

# ruff: noqa: C408 - the settings read best as keywords

import collections
import functools
import math
from fractions import Fraction

import pytest

from dpset_beam import Plan
from dpset_beam._calibration.theorem import COIN
from dpset_beam._mechanisms.versions import mechanism_of
from tests.audit.exact import (
    Band,
    Vandermonde,
    keeps_the_theorem,
    neighbours,
    ratios,
    subsets,
    worst_ratio,
)

THIRD, GROW = Fraction(1, 3), Fraction(3, 4)
SHIPPED = mechanism_of(Plan(math.log(3))).calibration

BANDS = {
    "fixed": dict(items=3, bits=1, accept=1, band=3, drop=THIRD, columns=[3]),
    "fixed, sliding rows": dict(items=2, bits=1, accept=1, band=2, drop=THIRD, columns=[4]),
    "fixed, three targets": dict(items=2, bits=2, accept=3, band=2, drop=THIRD, columns=[2]),
    "adaptive": dict(
        items=2, bits=1, accept=1, band=3, drop=THIRD, grow=GROW, columns=[1, 2, 3, 4]
    ),
    "adaptive, in steps": dict(
        items=3, bits=1, accept=1, band=3, drop=THIRD, grow=GROW, columns=[2, 2, 2, 3]
    ),
    "adaptive, a shipped plan's integers": dict(
        items=2,
        bits=SHIPPED.bits,
        accept=SHIPPED.accept,
        band=2,
        drop=Fraction(SHIPPED.drop, COIN),
        grow=Fraction(SHIPPED.grow, COIN),
        columns=[1, 2, 2],
    ),
}
POLYNOMIALS = {
    "one target": dict(items=3, prime=3, degree=3, points=3, accept=1, drop=Fraction(1, 2)),
    "two targets": dict(items=2, prime=7, degree=2, points=7, accept=2, drop=Fraction(2, 5)),
}


@pytest.mark.parametrize("name", BANDS)
def test_band_meets_both_bounds_exactly_and_its_release_stays_within_them(name):
    band = Band(**BANDS[name])
    pairs = neighbours(band.items)
    assert 0 < band.failure < 1
    assert ratios(band.attempt, pairs) == (band.theorem.least, band.theorem.most)
    assert keeps_the_theorem(band)


def test_the_factor_for_retrying_cannot_be_left_out():
    band = Band(**BANDS["fixed, sliding rows"])
    _, most = ratios(band.release, neighbours(band.items))
    assert most > band.theorem.most


class _UntouchedColumns(Band):
    """Rows lie in the first two columns, so sizes from two on differ only by uniform columns."""

    def salts(self, m):
        return super().salts(min(m, 2))


def test_merging_the_tail_of_the_padding_hides_no_ratio():
    def all_ratios(sizes):
        band = _UntouchedColumns(**{**BANDS["adaptive"], "columns": range(1, sizes + 1)})
        assert all(sum(band.size_chances(count).values()) == 1 for count in range(3))
        return [
            {a / b for b, a in zip(band.release(s), band.release(larger), strict=True)}
            for s, larger in neighbours(band.items)
        ]

    assert all_ratios(3) == all_ratios(4) == all_ratios(7)


@pytest.mark.parametrize("name", POLYNOMIALS)
def test_vandermonde_never_fails_and_meets_both_bounds_exactly(name):
    polynomial = Vandermonde(**POLYNOMIALS[name])
    theorem = polynomial.theorem
    assert polynomial.failure == 0
    assert ratios(polynomial.release, neighbours(polynomial.items)) == (theorem.least, theorem.most)


@functools.cache
def _truncating(name):
    """A mechanism, its limit, and the bound on its ratio for sets within that limit."""
    if name == "band":
        band = Band(items=2, bits=2, accept=1, band=2, drop=THIRD, columns=[2])
        failure = max(1 - sum(band.attempt(s)) for s in subsets(band.items) if len(s) <= 1)
        return band, 1, band.theorem.release_ratio(failure)
    polynomial = Vandermonde(items=4, prime=5, degree=3, points=3, accept=1, drop=Fraction(1, 4))
    return polynomial, 3, polynomial.theorem.release_ratio(0)


@pytest.mark.parametrize("name", ["band", "vandermonde"])
def test_truncation_costs_more_than_epsilon_and_at_most_twice_as_much(name):
    mechanism, limit, ratio = _truncating(name)
    law = functools.partial(mechanism.truncated_release, limit=limit)
    pairs = neighbours(mechanism.items)
    assert worst_ratio(law, [pair for pair in pairs if len(pair[0]) < limit]) <= ratio
    assert ratio < worst_ratio(law, pairs) <= ratio**2


def test_emptying_a_set_that_is_too_large_is_caught():
    mechanism, limit, ratio = _truncating("vandermonde")

    def law(items):
        return mechanism.release(items if len(items) <= limit else frozenset())

    assert worst_ratio(law, neighbours(mechanism.items)) > ratio**2


class FreeVariablesAtZero(Band):
    def candidates(self, solutions, kept):
        return [min(solutions)]


class SizeWithoutNoise(Band):
    def size_chances(self, count):
        return collections.Counter({self.columns[count]: 1})


class ClampedPadding(Band):
    def size_chances(self, count):
        chances = collections.Counter({self.columns[count]: 1 - self.grow})
        chances[self.columns[count + 1]] += self.grow
        return chances


class NoDropping(Band):
    def keep_chance(self, kept, items):
        return Fraction(kept == items)


class RetryKeepsTheDrops(Band):
    def release(self, items):
        terms = list(self.terms(items))
        success = {kept: sum(term.get(kept, 0) for term in terms) for kept in subsets(items)}
        return [
            sum(self.keep_chance(kept, items) * a / success[kept] for kept, a in term.items())
            for term in terms
        ]


class InterpolantAlone(Vandermonde):
    def candidates(self, solutions, kept):
        return [x for x in solutions if not any(x[len(kept) :])]


@pytest.mark.parametrize(
    ("broken", "settings"),
    [
        (FreeVariablesAtZero, BANDS["adaptive"]),
        (SizeWithoutNoise, BANDS["adaptive"]),
        (ClampedPadding, BANDS["adaptive"]),
        (NoDropping, BANDS["adaptive"]),
        (RetryKeepsTheDrops, {**BANDS["fixed"], "band": 2, "drop": Fraction(4, 5)}),
        (InterpolantAlone, POLYNOMIALS["two targets"]),
    ],
)
def test_a_broken_mechanism_is_caught(broken, settings):
    assert keeps_the_theorem(broken.__base__(**settings))
    assert not keeps_the_theorem(broken(**settings))
