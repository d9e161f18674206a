"""Calendars, which cut time into periods. A period is named by its first day."""

import contextlib
import dataclasses
import datetime
import zoneinfo
from collections.abc import Iterator
from datetime import date, timedelta

from dpset_beam._errors import DpsetError

# From a period's first day, so many days lead into the next period.
_LONGEST = {"day": 1, "week": 7, "month": 31}
LENGTHS = tuple(_LONGEST)


@dataclasses.dataclass(frozen=True)
class Calendar:
    """Days, weeks from Monday, or months, in a time zone."""

    period: str
    timezone: str = "UTC"

    def __post_init__(self) -> None:
        if self.period not in LENGTHS:
            raise DpsetError(f"`period=` is day, week or month, not {self.period!r}")

    def __str__(self) -> str:
        return f"{self.period}s in {self.timezone}"

    def first_day(self, day: date) -> date:
        """Returns the period that a day lies in."""
        if self.period == "month":
            return day.replace(day=1)
        return day - timedelta(day.weekday() if self.period == "week" else 0)

    def after(self, period: date) -> date:
        return self.first_day(period + timedelta(_LONGEST[self.period]))

    def before(self, period: date) -> date:
        return self.first_day(period - timedelta(1))

    def between(self, start: date, end: date) -> Iterator[date]:
        """Yields the periods from one boundary up to, but not including, another."""
        while start < end:
            yield start
            start = self.after(start)

    def midnight(self, day: date) -> datetime.datetime:
        """Returns the instant at which a day begins."""
        return datetime.datetime.combine(day, datetime.time(), zone(self.timezone))

    def boundary(self, value: date | str, name: str) -> date:
        """Returns a caller's date, which must be a period's first day. `name` is its option."""
        day = _as_date(value, name)
        if (first := self.first_day(day)) != day:
            raise DpsetError(
                f"`{name}=` must be the first day of a {self.period}, and {day} is not; "
                f"the nearest are {first} and {self.after(first)}"
            )
        return day


def zone(name: str) -> datetime.tzinfo:
    """Returns the time zone of that name. UTC needs no database of zones."""
    if name == "UTC":
        return datetime.UTC
    # "localtime" would be another zone on each worker.
    if name != "localtime":
        with contextlib.suppress(KeyError, ValueError, TypeError, OSError):
            return zoneinfo.ZoneInfo(name)
    raise DpsetError(f"the time zone {name!r} is unknown here; give a name such as Europe/Berlin")


def _as_date(value: date | str, name: str) -> date:
    # A scheduler may hand over midnight for a date. With a zone, that may be another day's.
    with contextlib.suppress(ValueError):
        moment = datetime.datetime.fromisoformat(str(value))
        if moment.timetz() == datetime.time() and 1900 <= moment.year < 9999:
            return moment.date()
    raise DpsetError(f"`{name}=` is a plain date, such as 2026-01-05, not {value!r}")
