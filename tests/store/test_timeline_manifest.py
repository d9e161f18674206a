import dataclasses
from datetime import date

import pytest

from dpset_beam import StoreError
from dpset_beam._periods.calendar import Calendar
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._store.timeline_manifest import Pending, TimelineManifest

EMPTY = TimelineManifest(Calendar("day"), "ts", releases=(ReleaseFacts(epsilon=3.0),))


def holding(periods):
    ranges = EMPTY.joined((), periods)
    return dataclasses.replace(EMPTY, released=ranges, kept=ranges)


def test_ten_years_take_as_much_room_as_one():
    one, ten = (
        holding(EMPTY.calendar.between(date(year, 1, 1), date(2026, 1, 1))) for year in (2025, 2016)
    )
    assert len(ten.periods()) == 3653
    assert len(ten.to_bytes()) == len(one.to_bytes())
    assert TimelineManifest.from_bytes(ten.to_bytes(), "") == ten


def test_a_gap_is_remembered_until_it_is_filled():
    days = [date(2026, 1, day) for day in range(1, 6)]
    gapped = holding(days[:2] + days[3:])
    assert list(map(gapped.has_released, days)) == [True, True, False, True, True]
    assert gapped.joined(gapped.kept, days[1:3]) == holding(days).kept


def test_a_changed_or_shortened_manifest_is_refused():
    data = holding([date(2026, 1, 1)]).to_bytes()
    for damaged in b"", b"[]", data[:-9], data.replace(b"2026-01-02", b"2026-01-01"):
        with pytest.raises(StoreError, match="damaged"):
            TimelineManifest.from_bytes(damaged, "")
    with pytest.raises(StoreError, match="upgrade"):
        TimelineManifest.from_bytes(data.replace(b'"version": 1', b'"version": 2'), "")


def test_a_pending_period_names_no_other_folder():
    pending = Pending(date(2026, 1, 1), "../other", "", ())
    with pytest.raises(StoreError, match="damaged"):
        TimelineManifest.from_bytes(dataclasses.replace(EMPTY, pending=(pending,)).to_bytes(), "")
