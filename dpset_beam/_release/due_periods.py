"""The periods that a job releases, and how their sets travel together.

Between the rows and the encoder, a set's id has its period in front. So one pass groups the sets
of all periods, and nothing in between needs to know of them.
"""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _spans
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._periods.periods import Periods
from dpset_beam._periods.times import INSTANT
from dpset_beam._warnings import report, warn

# A period is written as its place among those that are due, added to this.
_FIRST_TAG, _TAG_LENGTH = 10**5, 6
_NOT_DUE = -1


@dataclasses.dataclass(frozen=True)
class DuePeriods:
    """Those of the caller's periods that the timeline has never had. No row has a say in them."""

    periods: Periods
    days: tuple[date, ...]
    # The seconds at which these periods start and end, and the place of each stretch between them.
    _edges: np.ndarray = dataclasses.field(init=False, compare=False)
    _places: np.ndarray = dataclasses.field(init=False, compare=False)

    def __post_init__(self) -> None:
        calendar, places = self.periods.calendar, {day: at for at, day in enumerate(self.days)}
        edges = sorted({*self.days, *map(calendar.after, self.days)})
        seconds = [int(calendar.midnight(day).timestamp()) for day in edges]
        stretches = [_NOT_DUE, *(places.get(day, _NOT_DUE) for day in edges)]
        object.__setattr__(self, "_edges", np.array(seconds, np.int64))
        object.__setattr__(self, "_places", np.array(stretches, np.int32))

    def select(self, rows: pa.RecordBatch, count: Callable[[str, int], object]) -> pa.RecordBatch:
        """Returns the rows whose `time` lies in a due period, with its place as `period`."""
        seconds = rows["time"].cast(pa.int64()).fill_null(-(2**63)).to_numpy()
        places = self._places.take(self._edges.searchsorted(seconds, "right"))
        left_out = int(np.count_nonzero(places == _NOT_DUE))
        count("rows_without_time", rows["time"].null_count)
        count("rows_outside_periods", left_out - rows["time"].null_count)
        rows = rows.drop_columns("time").append_column("period", pa.array(places))
        return rows.filter(places != _NOT_DUE) if left_out else rows

    @property
    def first_instant(self) -> pa.TimestampScalar:
        return pa.scalar(self._edges[0].item(), INSTANT)

    def ordinals(self, places: np.ndarray, times: pa.Array) -> np.ndarray:
        """Returns the ordinal of each period's first day, or -1 where its time is not its start."""
        days = np.array([day.toordinal() for day in self.days])
        return np.where(np.isin(times.cast(pa.int64()), self._edges), days[places], -1)

    def in_each(self, ids: pa.Array) -> Iterator[pa.Array]:
        """Yields the ids of a roster, or of the pools, for each period in turn."""
        return (tagged(np.full(len(ids), place), ids) for place in range(len(self.days)))

    def split(self, sets: Sets) -> Iterator[tuple[date, Sets]]:
        """Yields each period that has some of the sets, with those under their plain ids."""
        places = _places_of(sets.users)
        sets = dataclasses.replace(
            sets, users=pc.utf8_replace_slice(sets.users, 0, _TAG_LENGTH, "")
        )
        for place, chosen in _spans.members(places):
            yield self.days[place], sets.take(chosen)

    def among(self, ids: pa.Array) -> set[date]:
        """Returns the periods that some ids of sets have in front."""
        return {self.days[place] for place in np.unique(_places_of(ids))}

    def warn_of_empty(self, with_rows: Collection[date]) -> None:
        if empty := [str(day) for day in self.days if day not in with_rows]:
            named = ", ".join(empty[:5]) + ", ..." * (len(empty) > 5)
            warn(
                f"{len(empty):,} {self.periods.period}(s) have no rows ({named}). A period is "
                "released only once, even if it is empty, so rows that come later are lost"
            )


def report_left_out(counts: Mapping[str, int]) -> None:
    """Tells what `select` has counted."""
    if rows := counts.get("rows_without_time"):
        report(f"left out {rows:,} row(s) with no time")
    if rows := counts.get("rows_outside_periods"):
        report(f"left out {rows:,} row(s) whose time lies in none of the new periods")


def _places_of(ids: pa.Array) -> np.ndarray:
    return pc.utf8_slice_codeunits(ids, 0, _TAG_LENGTH).cast(pa.int64()).to_numpy() - _FIRST_TAG


def tagged(places: Any, ids: pa.Array) -> pa.LargeStringArray:
    """Returns each id with the period at its place in front."""
    tags = pa.array(places + _FIRST_TAG).cast(pa.large_string())
    return pc.binary_join_element_wise(tags, ids, pa.scalar("", pa.large_string()))
