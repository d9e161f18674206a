"""Every mechanism, by the name that a calibration gives and by the number that a record gives."""

import functools

from dpset_beam._mechanisms.band import Band
from dpset_beam._mechanisms.layers import Layers, Pooled
from dpset_beam._mechanisms.mechanism import Mechanism
from dpset_beam._mechanisms.trivial import Trivial
from dpset_beam._mechanisms.vandermonde import Vandermonde
from dpset_beam._plans.plan import Plan, calibration_of

_ALL: tuple[type[Mechanism], ...] = (Trivial, Band, Vandermonde, Layers, Pooled)

BY_VERSION_AND_NUMBER = {(each.version, each.number): each for each in _ALL}
NEWEST_VERSION = Pooled.version


@functools.lru_cache
def mechanism_of(plan: Plan) -> Mechanism:
    """The mechanism that writes a plan's records."""
    calibration = calibration_of(plan)
    kind = Pooled if plan.pools else next(m for m in _ALL if m.name == calibration.mechanism)
    return kind(calibration, plan.max_items, plan.truncate, plan.pools or 0)
