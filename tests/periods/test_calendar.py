import datetime
from datetime import date

import pytest

from dpset_beam import DpsetError
from dpset_beam._periods.calendar import Calendar


@pytest.mark.parametrize(
    ("period", "day", "before", "first", "after"),
    [
        ("day", "2024-02-29", "2024-02-28", "2024-02-29", "2024-03-01"),
        ("week", "2025-12-31", "2025-12-22", "2025-12-29", "2026-01-05"),
        ("month", "2026-01-31", "2025-12-01", "2026-01-01", "2026-02-01"),
        ("month", "2026-02-28", "2026-01-01", "2026-02-01", "2026-03-01"),
    ],
)
def test_a_period_is_named_by_its_first_day(period, day, before, first, after):
    calendar = Calendar(period)
    found = calendar.first_day(date.fromisoformat(day))
    neighbours = calendar.before(found), found, calendar.after(found)
    assert tuple(map(str, neighbours)) == (before, first, after)


def test_a_day_is_as_long_as_the_zone_says():
    start, end = (Calendar("day", "Europe/Berlin").midnight(date(2026, 3, d)) for d in (29, 30))
    assert end.timestamp() - start.timestamp() == 23 * 3600


def test_a_date_inside_a_period_is_refused_with_its_neighbours():
    with pytest.raises(DpsetError, match="nearest are 2026-01-05 and 2026-01-12"):
        Calendar("week").boundary("2026-01-07", "start")


@pytest.mark.parametrize("value", ["2026-01-05", date(2026, 1, 5), datetime.datetime(2026, 1, 5)])
def test_a_boundary_is_a_date_or_its_text(value):
    assert Calendar("week").boundary(value, "start") == date(2026, 1, 5)


@pytest.mark.parametrize("value", ["", None, "05/01/2026", "2026-01-05T01", "2026-01-05T00:00Z"])
def test_anything_else_is_no_boundary(value):
    with pytest.raises(DpsetError, match="is a plain date"):
        Calendar("day").boundary(value, "start")


@pytest.mark.parametrize("name", ["", "Berlin", "localtime", "../UTC", "Europe", None])
def test_an_unknown_zone_is_refused(name):
    with pytest.raises(DpsetError, match="time zone"):
        Calendar("day", name).midnight(date(2026, 1, 5))
