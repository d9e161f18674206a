"""`Periods`: the days, weeks or months that a release adds to a timeline."""

import contextlib
import dataclasses
import datetime
import numbers
import re
from datetime import date

from dpset_beam._errors import DpsetError
from dpset_beam._periods.calendar import Calendar, zone


@dataclasses.dataclass(frozen=True, init=False)
class Periods:
    """A range of days, weeks or months, each of which a timeline releases once.

    ε then protects one *event*, which is a (user, item, time) row, however long the timeline runs.
    A pair with events in j periods is protected at j·ε.

    Args:
        period: "day", "week" or "month". A week starts on Monday.
        start: The first day of the first period, as a date or as text such as "2026-01-05".
        end: The day after the last period. It may not lie in the future.
        time_column: The name of the column that holds each row's time.
        timezone: The zone, such as "Europe/Berlin", at whose midnights periods begin.
        keep: Drops all but so many of the timeline's newest periods. They stay released.
        time_format: A `strptime` pattern such as "%d/%m/%Y", or "spreadsheet" for days since 1900.
            Typed times, ISO 8601 and epoch seconds to nanoseconds need none.
        input_timezone: The zone of the times that state none. By default it is `timezone`.
    """

    period: str
    start: date
    end: date
    time_column: str
    timezone: str
    keep: int | None
    time_format: str | None
    input_timezone: str

    def __init__(
        self,
        period: str,
        start: date | str,
        end: date | str,
        *,
        time_column: str = "time",
        timezone: str = "UTC",
        keep: int | None = None,
        time_format: str | None = None,
        input_timezone: str | None = None,
    ) -> None:
        calendar = Calendar(period, timezone)
        vars(self).update(
            period=period,
            start=calendar.boundary(start, "start"),
            end=calendar.boundary(end, "end"),
            time_column=str(time_column or "").strip(),
            timezone=timezone,
            keep=keep,
            time_format=time_format,
            input_timezone=timezone if input_timezone is None else input_timezone,
        )
        self._check(calendar)

    def _check(self, calendar: Calendar) -> None:
        zone(self.input_timezone)
        if self.start >= self.end:
            raise DpsetError(
                "`end=` is the day after the last period, so it must come after `start=`; "
                f"for one {self.period} it is {calendar.after(self.start)}"
            )
        latest = calendar.first_day(datetime.datetime.now(zone(self.timezone)).date())
        if self.end > latest:
            raise DpsetError(
                f"`end=` lies in the future, and a {self.period} is released only once, so its "
                f"later rows would be lost; the latest that it can be is {latest}"
            )
        is_count = isinstance(self.keep, numbers.Integral) and not isinstance(self.keep, bool)
        if self.keep is not None and not (is_count and self.keep > 0):
            raise DpsetError(f"`keep=` is a number of periods, 1 or more, not {self.keep!r}")
        if not self.time_column:
            raise DpsetError("`time_column=` cannot be empty")
        if self.time_format not in (None, "spreadsheet") and not _gives_date(str(self.time_format)):
            raise DpsetError(
                f"`time_format={self.time_format!r}` must give a whole date in strptime's codes, "
                "such as %d/%m/%Y %H:%M, and a zone only as %z"
            )

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.period, self.timezone)

    @property
    def first_days(self) -> tuple[date, ...]:
        """The periods' names, oldest first."""
        return tuple(self.calendar.between(self.start, self.end))


def checked_periods(periods: object) -> Periods | None:
    if periods is not None and not isinstance(periods, Periods):
        raise DpsetError(f"`periods=` takes a Periods, not a {type(periods).__name__}")
    return periods


def _gives_date(pattern: str) -> bool:
    sample = datetime.datetime(2026, 11, 23, tzinfo=datetime.UTC)
    with contextlib.suppress(ValueError, re.error):
        again = datetime.datetime.strptime(sample.strftime(pattern), pattern)
        return again.date() == sample.date() and "%Z" not in pattern
    return False
