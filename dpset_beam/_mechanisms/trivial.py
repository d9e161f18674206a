"""The trivial mechanism, for when nothing beats a coin toss: a band system with no columns."""

from typing import Any

from dpset_beam._mechanisms.band import Band
from dpset_beam._mechanisms.mechanism import Solutions


class Trivial(Band):
    """Its calibration drops every item, so a reading is the item's mask bit."""

    name, number, valid_bits = "trivial", 1, range(1, 2)

    @classmethod
    def fits(cls, solutions: Solutions) -> Any:
        return solutions.sizes == 0
