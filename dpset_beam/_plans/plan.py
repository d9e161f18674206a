"""The plan: every choice that is made before any data is seen."""

import dataclasses
import math
import numbers
import textwrap

from dpset_beam._calibration import sizes, theorem
from dpset_beam._calibration.layers import calibrate_layers
from dpset_beam._calibration.lower_bounds import error_lower_bound
from dpset_beam._errors import DpsetError
from dpset_beam._limits import MAX_ITEMS, MAX_POOLS

POOLED_WITHIN = 0.02
_MECHANISMS = ("band", "vandermonde")
_NOT_WITH_POOLS = {
    "max_items": "a pool's size follows its number of pairs, and shows no user's",
    "bits": "they are solved in layers, whose bits `within` chooses",
    "mechanism": "they are solved in layers, which only the band mechanism has",
}


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Plan:
    """How sets are encoded at a given ε, and how accurate the answers will be.

    Args:
        epsilon: The privacy spent on each item of each user. At 0, and wherever nothing beats a
            coin toss, the records hold nothing.
        max_items: Gives every record the size of a set this large. By default a record's size
            follows its set's, under noise, which is far smaller for skewed data but spends a
            little of ε.
        bits: The bits stored for each item, 1 to 16, trading error for space. By default the
            fewest whose error is near the least possible.
        truncate: Keeps a random `max_items` of a larger set instead of failing. Users with
            `max_items` items or more are then protected at 2ε.
        mechanism: "band", or "vandermonde", whose privacy assumes nothing about the hash, but
            which needs `max_items`, 40 bits per item and a slow query.
        within: Asks for the smallest records whose error is at most this share above the least
            possible, such as 0.02 for 2%. They are solved in layers and have format version 2,
            which older package versions cannot read. Large sets shrink and err less; a
            tighter share pads small sets more. It excludes `bits` and "vandermonde".
        pools: Makes this many records in all, each for the pairs of many users, in place of one per
            user. That takes under 5 bits per pair at ε = 3 however small the sets are, and
            publishes no user id, but allows no append or erasure. Choose it from a public guess,
            for 5,000 to a few million pairs per pool. They have format version 3, and `within` is
            0.02 unless it is given.

    A plan has these as attributes, with `bits` as chosen.
    """

    epsilon: float
    max_items: int | None
    bits: int | None
    truncate: bool
    mechanism: str
    within: float | None
    pools: int | None
    _calibration: theorem.Calibration = dataclasses.field(init=False, compare=False)

    def __init__(
        self,
        epsilon: float,
        *,
        max_items: int | None = None,
        bits: int | None = None,
        truncate: bool = False,
        mechanism: str = "band",
        within: float | None = None,
        pools: int | None = None,
    ) -> None:
        epsilon = _checked_epsilon(epsilon)
        max_items = _checked_count("max_items", max_items, MAX_ITEMS)
        bits = _checked_count("bits", bits, theorem.MAX_BITS)
        pools = _checked_count("pools", pools, MAX_POOLS)
        if pools:
            _check_pooled(max_items=max_items or truncate, bits=bits, mechanism=mechanism != "band")
        within = _checked_within(POOLED_WITHIN if pools and within is None else within)
        if not isinstance(truncate, bool):
            raise DpsetError(f"truncate must be True or False, not {truncate!r}")
        if truncate and max_items is None:
            raise DpsetError("`truncate=True` needs `max_items=`, the size to cut sets down to")
        if mechanism not in _MECHANISMS:
            raise DpsetError(f"mechanism must be 'band' or 'vandermonde', not {mechanism!r}")

        if within is not None:
            if bits is not None:
                raise DpsetError("`within=` chooses the bits itself; give either it or `bits=`")
            if mechanism != "band":
                raise DpsetError("`within=` applies to the band mechanism only; leave it out")
            calibration = calibrate_layers(epsilon, within, max_items)
        elif mechanism == "band":
            calibration = theorem.calibrate_band(epsilon, adaptive=max_items is None, bits=bits)
            bits = calibration.bits
        elif max_items is None:
            raise DpsetError("the Vandermonde mechanism has a fixed size; give `max_items=`")
        elif bits is not None:
            raise DpsetError("`bits=` applies to the band mechanism only; leave it out")
        else:
            calibration = theorem.calibrate_vandermonde(epsilon)

        if pools and calibration is theorem.TRIVIAL:
            raise DpsetError(f"at epsilon {epsilon:g} a pool would answer by a coin toss; raise it")
        vars(self).update(
            epsilon=epsilon,
            max_items=max_items,
            bits=bits,
            truncate=truncate,
            mechanism=mechanism,
            within=within,
            pools=pools,
            _calibration=calibration,
        )

    def __repr__(self) -> str:
        names = ["epsilon", "max_items", "bits", "truncate", "mechanism"]
        names += [name for name in ("within", "pools") if getattr(self, name)]
        return f"Plan({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    @property
    def false_positive_rate(self) -> float:
        """The chance that an item outside the set answers yes."""
        return self._calibration.false_positive_rate

    @property
    def false_negative_rate(self) -> float:
        """The chance that an item of the set answers no; higher in a truncated set."""
        return self._calibration.false_negative_rate

    @property
    def error(self) -> float:
        """The larger of the two rates."""
        return self._calibration.error

    def solution_bytes(self, items: int) -> int:
        """The typical size of a set's solution.

        A record adds its user id and at most 48 bytes, or 51 with `within`. A pool's set is
        its pairs.
        """
        return sizes.solution_bytes(self._calibration, self.max_items, items)

    def explain(self) -> str:
        """The guarantee, the accuracy and the size, in plain words."""
        paragraphs = [self._explain_privacy(), self._explain_accuracy(), self._explain_size()]
        return "\n\n".join(textwrap.fill(paragraph, 88) for paragraph in paragraphs)

    def __str__(self) -> str:
        return self.explain()

    def _explain_size(self) -> str:
        name, empty = self._calibration.mechanism, self.solution_bytes(0)
        if name == "trivial":
            return "A record has no solution, only a user id and a salt."
        if self.pools:
            return (
                f"All users share {self.pools:,} record(s), called pools, which take about "
                f"{sizes.bits_an_item(self._calibration):.3g} bits per pair, plus about {empty:,} "
                "bytes of random padding each. No user id is published."
            )
        if self.max_items is None:
            return (
                f"The {name} mechanism stores about {sizes.bits_an_item(self._calibration):.3g} "
                "bits per item, plus random padding that hides the exact size of the set: about "
                f"{empty:,} bytes for an empty one."
            )
        return (
            f"The {name} mechanism gives every user a solution of {empty:,} bytes, with room for "
            f"{self.max_items:,} items."
        ) + ("" if self.truncate else " A larger set stops the whole release.")

    def _explain_privacy(self) -> str:
        text = (
            f"At ε = {self.epsilon:g}, adding or removing one of a user's items makes no record "
            f"more than {math.exp(min(self.epsilon, 700)):.4g} times likelier."
        )
        if self.truncate:
            text += (
                f" Sets are cut to a random {self.max_items:,} items, so users with that many or "
                f"more are protected at ε = {2 * self.epsilon:g}, and miss more of their items."
            )
        return text

    def _explain_accuracy(self) -> str:
        if self.error == 0.5:
            return (
                "With these settings nothing beats a coin toss, so the records hold no trace of "
                "the items and half of all answers are wrong. Raise ε, or allow more bits."
            )
        return (
            f"An item outside the set answers yes {100 * self.false_positive_rate:.3g}% of the "
            f"time (false positives), and an item of the set answers no "
            f"{100 * self.false_negative_rate:.3g}% of the time (false negatives). No mechanism "
            f"can bring both below {100 * error_lower_bound(self.epsilon):.3g}%."
        )


def calibration_of(plan: Plan) -> theorem.Calibration:
    """The integers that the encoder uses for a plan."""
    return plan._calibration


def _check_pooled(**given: object) -> None:
    for name in filter(given.get, given):
        raise DpsetError(f"pools exclude `{name}=`, since {_NOT_WITH_POOLS[name]}; leave it out")


def _checked_epsilon(epsilon: object) -> float:
    if isinstance(epsilon, bool) or not isinstance(epsilon, numbers.Real):
        raise DpsetError(f"epsilon must be a number, not {epsilon!r}")
    if not 0 <= float(epsilon) <= 1e38:  # A record states ε as a 32-bit float.
        raise DpsetError(f"`epsilon=` must be finite and 0 or more, not {epsilon!r}")
    return abs(float(epsilon))


def _checked_within(within: object) -> float | None:
    if within is None:
        return None
    if isinstance(within, bool) or not isinstance(within, numbers.Real):
        raise DpsetError(f"within must be a number, such as 0.02 for 2%, not {within!r}")
    # A 1 or a 2 is far likelier to mean a percentage than twice or three times the error.
    if not 0 < float(within) < 1:
        raise DpsetError(f"`within=` is above 0 and below 1, such as 0.02 for 2%, not {within!r}")
    return float(within)


def _checked_count(name: str, value: object, limit: int) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise DpsetError(f"`{name}=` must be a whole number, not {value!r}")
    if not 1 <= int(value) <= limit:
        raise DpsetError(f"`{name}=` must be from 1 to {limit:,}, not {int(value):,}")
    return int(value)
