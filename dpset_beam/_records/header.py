"""The settings that a record states: those that a plan writes, and the checks on those read."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from dpset_beam._errors import RecordError
from dpset_beam._kernels import wire
from dpset_beam._limits import MAX_POOLS, MAX_USER_BYTES
from dpset_beam._mechanisms import known
from dpset_beam._mechanisms.known import mechanism_of
from dpset_beam._mechanisms.layers import Pooled
from dpset_beam._mechanisms.mechanism import Mechanism, Solutions
from dpset_beam._plans.plan import Plan

# The fields that all records of one release share.
FIELDS = [
    wire.VERSION, wire.MECHANISM, wire.EPSILON, wire.BITS, wire.ACCEPT, wire.FALSE_NEGATIVE_RATE,
    wire.KEY_ID, wire.TRUNCATES, wire.POOLS,
]  # fmt: skip
_MISFIT = "is inconsistent: its solution does not fit its mechanism and bits"


@dataclasses.dataclass(frozen=True)
class Header:
    """Settings that have passed every check."""

    mechanism: type[Mechanism]
    epsilon: float
    bits: int
    accept: int
    false_negative_rate: float
    key_id: int
    truncates: bool  # Never in format version 1, which does not say.
    pools: int  # 0 for a user's own record.

    @property
    def false_positive_rate(self) -> float:
        return self.accept / self.mechanism.readings(self.bits)

    @functools.cached_property
    def cuts(self) -> int:
        return self.mechanism.cuts(self.bits, self.accept)

    def solutions(self, data: np.ndarray, fields: Any) -> Solutions:
        """`fields` holds, by field, the values of one record or arrays of those of many."""
        starts, sizes = fields[wire.SOLUTION_AT], fields[wire.SOLUTION]
        return Solutions(self.bits, self.accept, data, starts, sizes)

    def check_sizes(self, data: np.ndarray, fields: Any) -> None:
        if not _all(self.mechanism.fits(self.solutions(data, fields))):
            raise refusal(_MISFIT)
        if not _all(fields[wire.USER] <= MAX_USER_BYTES):
            raise refusal("is inconsistent: its user id is too long")


@functools.lru_cache
def fields_of(plan: Plan, key_id: int) -> np.ndarray:
    """A row of fields that holds a plan's settings."""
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


def check_intact(version: int, verdict: int) -> None:
    """Refuses a later version, which may be spelled and summed otherwise, and then damage."""
    if version > known.NEWEST_VERSION:
        raise RecordError(
            f"a record has format version {version}, and this release reads up to "
            f"{known.NEWEST_VERSION}; upgrade dpset-beam, or get the record again if it is damaged"
        )
    if verdict == wire.MALFORMED:
        raise refusal("is truncated, or is not a SetEncoding message")
    if verdict == wire.WRONG_CHECKSUM:
        raise refusal("is damaged or incomplete: its checksum does not match")


@functools.lru_cache
def checked(*values: int) -> Header:
    """The header with these values of FIELDS, which come from an intact record."""
    version, number, epsilon_bits, bits, accept, miss_bits, key_id, truncates, pools = values
    epsilon, misses = np.array([epsilon_bits, miss_bits], np.uint32).view(np.float32).tolist()
    if version < 1:
        raise refusal("is inconsistent: it has no format version")
    if (mechanism := known.BY_VERSION_AND_NUMBER.get((version, number))) is None:
        raise refusal(f"is inconsistent: it names an unknown mechanism for version {version}")
    if bits not in mechanism.valid_bits:
        raise refusal(_MISFIT)
    for field, holds in (
        ("accept", mechanism.allows(bits, accept)),
        ("epsilon", 0 <= epsilon < math.inf),
        ("its false-negative rate", 0 <= misses <= 1),
        ("pools", mechanism is not Pooled or 1 <= pools <= MAX_POOLS),
        ("truncates", not (pools and truncates)),
    ):
        if not holds:
            raise refusal(f"is inconsistent: {field} is out of range")
    return Header(mechanism, epsilon, bits, accept, misses, key_id, bool(truncates), pools)


def refusal(fault: str) -> RecordError:
    return RecordError(f"a record {fault}; get it again from its source")


def _all(holds: bool | np.ndarray) -> bool:
    return holds if isinstance(holds, bool) else bool(holds.all())


def _rounded_up(epsilon: float) -> np.float32:
    """The next float32 up, since rounding down would claim more privacy than the plan gives."""
    nearest = np.float32(epsilon)
    return nearest if float(nearest) >= epsilon else np.nextafter(nearest, np.float32(np.inf))
