"""The versions of the record format: the mechanisms that each allows, and how it routes queries."""

import functools
from typing import NamedTuple

from dpset_beam._ids.routing import Pools, Routing, routing_of
from dpset_beam._mechanisms.band import Band
from dpset_beam._mechanisms.layers import Layers
from dpset_beam._mechanisms.mechanism import Mechanism
from dpset_beam._mechanisms.trivial import Trivial
from dpset_beam._mechanisms.vandermonde import Vandermonde
from dpset_beam._plans.plan import Plan, calibration_of


class FormatVersion(NamedTuple):
    mechanisms: tuple[type[Mechanism], ...]
    routing: type[Routing]


VERSIONS = {
    1: FormatVersion((Trivial, Band, Vandermonde), Routing),
    2: FormatVersion((Layers,), Routing),
    3: FormatVersion((Layers,), Pools),
}


@functools.lru_cache
def mechanism_of(plan: Plan) -> Mechanism:
    """Returns the mechanism that writes a plan's records, in the oldest version that fits them."""
    calibration, routing = calibration_of(plan), routing_of(plan.pools)
    return next(
        kind(calibration, plan.max_items, plan.truncate, routing.pools, number)
        for number, version in VERSIONS.items()
        for kind in version.mechanisms
        if kind.name == calibration.mechanism and version.routing is type(routing)
    )
