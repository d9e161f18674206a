"""The flags that make a release add periods to a timeline."""

import argparse
from typing import Any

from dpset_beam._errors import DpsetError
from dpset_beam._periods.calendar import LENGTHS
from dpset_beam._periods.periods import Periods

_OPTIONAL = ("time_column", "timezone", "keep", "time_format", "input_timezone")


def add_period_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("timelines, which release each period once")
    group.add_argument("--period", choices=LENGTHS, help="make DIR a timeline of such periods")
    group.add_argument("--from", dest="start", metavar="DATE", help="the first period's first day")
    group.add_argument("--until", dest="end", metavar="DATE", help="the day after the last period")
    group.add_argument(
        "--timezone",
        metavar="ZONE",
        help="the zone at whose midnights periods begin, such as Europe/Berlin (default: UTC)",
    )
    group.add_argument(
        "--keep", type=int, metavar="N", help="drop all but the timeline's newest N periods"
    )
    add_time_flags(group)


def add_time_flags(group: Any) -> None:
    group.add_argument(
        "--time-column",
        metavar="C",
        help="the column of each row's time (default: time, or period for uploads)",
    )
    group.add_argument(
        "--time-format",
        metavar="PATTERN",
        help="how times are written, such as '%%d/%%m/%%Y' or spreadsheet (default: ISO 8601, or "
        "seconds to nanoseconds since 1970)",
    )
    group.add_argument(
        "--input-timezone",
        metavar="ZONE",
        help="the zone of the times that state none (default: the timeline's)",
    )


def periods_of(args: argparse.Namespace) -> Periods | None:
    needed = args.period, args.start, args.end
    given = {name: getattr(args, name) for name in _OPTIONAL if getattr(args, name) is not None}
    if needed == (None, None, None) and not given:
        return None
    if None in needed:
        raise DpsetError(
            "a timeline needs --period, --from and --until; its periods may not be taken from "
            "the rows, since that would reveal their times"
        )
    return Periods(*needed, **given)
