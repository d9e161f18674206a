"""A ledger's entries, and what they add up to.

    charged -> publishing -> published
       `-> refunded

A job must move its entry on before it publishes anything, and cannot once the entry is refunded.
That makes a refund safe even while the job is still running somewhere.
"""

import collections
import dataclasses
import datetime
import functools
import itertools
import math
import numbers
import uuid
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Literal, TypedDict

from dpset_beam._errors import DpsetError

Unit = Literal["pair", "event"]


class Period(TypedDict):
    """The events that a release covers. The days are ISO dates in the zone; `end` is exclusive."""

    time_column: str
    timezone: str
    start: str
    end: str


@dataclasses.dataclass
class Entry:
    """A release or, in the state "budget", a decision of the ledger's owner."""

    id: str
    time: str
    plan: dict[str, Any]
    budget: float | None
    inputs: list[str]
    # The SHA-256 of each store's manifest, or None until it is published.
    stores: dict[str, str | None]
    state: Literal["charged", "publishing", "published", "refunded", "budget"] = "charged"
    job: str | None = None
    # What the owner's budget counts.
    unit: Unit | None = None
    period: Period | None = None

    @property
    def charge(self) -> str:
        """The id that the periods of one charge share."""
        return self.id.partition("/")[0]

    @property
    def cost(self) -> Fraction:
        return exact(self.plan.get("epsilon", 0)) * (2 if self.plan.get("truncate") else 1)

    @property
    def is_spent(self) -> bool:
        return self.state not in ("refunded", "budget")

    @property
    def is_refundable(self) -> bool:
        """Whether its records can only reach a store, and have not begun to."""
        return self.state == "charged" and self.job is not None


def has_owner(entries: Sequence[Entry]) -> bool:
    return bool(entries) and entries[0].state == "budget"


def unit_of(entries: Sequence[Entry]) -> Unit:
    return (entries[0].unit if entries else None) or "pair"


def spent(entries: Sequence[Entry], unit: Unit | None = None) -> Fraction:
    """The most ε that one pair or one event can have cost. The default unit is the ledger's own.

    A pair may be in every release. An event lies at one instant, so it is only in the periods
    around that instant; but by another column or zone, it may lie at any other.
    """
    total, counts_events = Fraction(), (unit or unit_of(entries)) == "event"
    # For each column and zone, how the cost of an event changes on each day.
    changes: dict[tuple[str, str], dict[str, Fraction]] = {}
    for entry in (entry for entry in entries if entry.is_spent):
        if counts_events and (period := entry.period):
            clock = period["time_column"], period["timezone"]
            on_day = changes.setdefault(clock, collections.defaultdict(Fraction))
            on_day[period["start"]] += entry.cost
            on_day[period["end"]] -= entry.cost
        else:
            total += entry.cost
    for on_day in changes.values():
        total += max(itertools.accumulate(on_day[day] for day in sorted(on_day)))
    return total


def budget_of(entries: Sequence[Entry]) -> Fraction | None:
    """The standing budget, which is the owner's latest if the ledger has an owner.

    Otherwise jobs set it. A lower one holds at once, and a higher one once it cannot be refunded.
    """
    standing = math.inf
    for entry in entries:
        is_firm = entry.is_spent and not entry.is_refundable
        if entry.budget is not None and (
            entry.state == "budget" if has_owner(entries) else is_firm or entry.budget < standing
        ):
            standing = entry.budget
    return None if standing == math.inf else exact(standing)


def checked_budget(budget: Any) -> float:
    is_number = isinstance(budget, numbers.Real) and not isinstance(budget, bool)
    if not (is_number and 0 <= budget < math.inf):
        raise DpsetError(f"the budget must be a finite number, 0 or more, not {budget!r}")
    return float(budget)


@functools.lru_cache
def exact(epsilon: float) -> Fraction:
    """The decimal that was typed, so that ten releases at 0.1 come to exactly 1."""
    return Fraction(repr(epsilon))


def shown(epsilon: Fraction) -> str:
    return repr(float(epsilon)).removesuffix(".0")


def new_id() -> str:
    return uuid.uuid4().hex


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
