"""Every mechanism, by the name that a calibration gives and by the number that a record gives."""

import functools

from dpset_beam._mechanisms.band import Band
from dpset_beam._mechanisms.layers import Layers
from dpset_beam._mechanisms.mechanism import Mechanism
from dpset_beam._mechanisms.trivial import Trivial
from dpset_beam._mechanisms.vandermonde import Vandermonde
from dpset_beam._plans.plan import Plan, calibration_of

_ALL: tuple[type[Mechanism], ...] = (Trivial, Band, Vandermonde, Layers)

BY_NUMBER = {mechanism.number: mechanism for mechanism in _ALL}
NEWEST_VERSION = max(mechanism.version for mechanism in _ALL)


@functools.lru_cache
def mechanism_of(plan: Plan) -> Mechanism:
    """The mechanism that writes a plan's records."""
    calibration = calibration_of(plan)
    (kind,) = (mechanism for mechanism in _ALL if mechanism.name == calibration.mechanism)
    return kind(calibration, plan.max_items, plan.truncate)
