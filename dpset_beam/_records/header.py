"""The settings that a record states: those that a plan writes, and the checks on those read."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from dpset_beam._ids.routing import Routing
from dpset_beam._kernels import wire
from dpset_beam._mechanisms.mechanism import Mechanism, Solutions
from dpset_beam._mechanisms.versions import VERSIONS, mechanism_of
from dpset_beam._plans.plan import Plan

# The fields that all records of one release share.
FIELDS = [
    wire.VERSION, wire.MECHANISM, wire.EPSILON, wire.BITS, wire.ACCEPT, wire.FALSE_NEGATIVE_RATE,
    wire.KEY_ID, wire.TRUNCATES, wire.POOLS,
]  # fmt: skip
MISFIT = "is inconsistent: its solution does not fit its mechanism and bits"


@dataclasses.dataclass(frozen=True)
class Header:
    """The settings of some records, once they have passed every check."""

    version: int
    mechanism: type[Mechanism]
    epsilon: float
    bits: int
    accept: int
    false_negative_rate: float
    key_id: int
    truncates: bool  # Never in format version 1, which does not say.
    routing: Routing

    @property
    def false_positive_rate(self) -> float:
        return self.accept / self.mechanism.readings(self.bits)

    @functools.cached_property
    def cuts(self) -> int:
        return self.mechanism.cuts(self.bits, self.accept)

    def solutions(self, data: np.ndarray, fields: Any) -> Solutions:
        """Locates solutions. `fields` holds, by field, one record's values or arrays of many."""
        starts, sizes = fields[wire.SOLUTION_AT], fields[wire.SOLUTION]
        return Solutions(self.bits, self.accept, data, starts, sizes)


@functools.lru_cache
def fields_of(plan: Plan, key_id: int) -> np.ndarray:
    """Returns a row of fields that holds a plan's settings."""
    mechanism, fields = mechanism_of(plan), np.zeros((1, wire.COLUMNS), np.int64)
    fields[0, FIELDS] = (
        mechanism.version,
        mechanism.number,
        _rounded_up(plan.epsilon).view(np.uint32),
        mechanism.calibration.bits,
        mechanism.calibration.accept,
        np.float32(plan.false_negative_rate).view(np.uint32),
        key_id,
        plan.truncate and mechanism.version > 1,
        mechanism.pools,
    )
    fields.setflags(write=False)
    return fields


@functools.lru_cache
def header_or_fault(wire_verdict: int, *values: int) -> Header | str:
    """Returns the header with these values of FIELDS, or what is wrong with its record."""
    version, number, epsilon_bits, bits, accept, miss_bits, key_id, truncates, pools = values
    # A later version may be spelled and summed otherwise, so it is no sign of damage.
    if version > max(VERSIONS):
        return (
            f"has format version {version}, and this dpset-beam reads up to {max(VERSIONS)}: "
            "upgrade dpset-beam, or else it is damaged"
        )
    if wire_verdict == wire.MALFORMED:
        return "is truncated, or is not a SetEncoding message"
    if wire_verdict == wire.WRONG_CHECKSUM:
        return "is damaged or incomplete: its checksum does not match"
    if version not in VERSIONS:
        return "is inconsistent: it has no format version"
    mechanisms, routing = VERSIONS[version]
    mechanism = next((each for each in mechanisms if each.number == number), None)
    if mechanism is None:
        return f"is inconsistent: it names an unknown mechanism for version {version}"
    if bits not in mechanism.valid_bits:
        return MISFIT
    epsilon, misses = np.array([epsilon_bits, miss_bits], np.uint32).view(np.float32).tolist()
    for field, holds in (
        ("accept", mechanism.allows(bits, accept)),
        ("epsilon", 0 <= epsilon < math.inf),
        ("its false-negative rate", 0 <= misses <= 1),
        ("pools", pools in routing.valid_pools),
        ("truncates", not (pools and truncates)),
    ):
        if not holds:
            return f"is inconsistent: {field} is out of range"
    return Header(
        version, mechanism, epsilon, bits, accept, misses, key_id, bool(truncates), routing(pools)
    )


def _rounded_up(epsilon: float) -> np.float32:
    """The next float32 up, since rounding down would claim more privacy than the plan gives."""
    nearest = np.float32(epsilon)
    return nearest if float(nearest) >= epsilon else np.nextafter(nearest, np.float32(np.inf))
