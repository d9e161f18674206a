"""Reads the times of rows.

A value's meaning follows from that value and the options alone. If its neighbours had a say, as
when a column's unit is guessed, one event could move all others to another period. So a quick path
only takes a column of which it reads every value as `_read_one` does.
"""

import contextlib
import dataclasses
import datetime
import decimal
import enum
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._errors import InputError
from dpset_beam._ids.conversion import Column, decoded, is_text
from dpset_beam._periods.periods import Periods

INSTANT = pa.timestamp("s", "UTC")
_EPOCH = datetime.datetime(1970, 1, 1)
_SECOND = datetime.timedelta(seconds=1)
_SPREADSHEET_1970 = 25569
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# From each of these on, a number counts in the next finer unit. Each stands for a time in 1973.
_FINER_UNITS = 10**11, 10**14, 10**17
_NUMBER = re.compile(r"[-+]?[0-9]{1,30}(\.[0-9]*)?([eE]\+?[0-9]{1,2})?")
_NO_TIME = re.compile(r"|null|none|na[nt]?|\\N|[-+]?infinity|0000-00-00.*", re.IGNORECASE)
_VARIANTS = {
    r"^([0-9]{4})/([0-9]{2})/": r"\1-\2-",
    r"\[[\w/+-]+\]$": "",  # Java names the zone after the offset.
    r" ?(UTC|GMT|z)$": "Z",
    r"(:[0-9]{2}[.0-9]*) ([-+][0-9:]+)Z?$": r"\1\2",
    r"(?<=:59):60": ":59",  # A leap second.
}
_UNREADABLE = (
    "a time is neither ISO 8601 nor a count of seconds or their fractions since 1970; "
    "give its pattern, such as %d/%m/%Y, or the word spreadsheet, as `time_format=`"
)


class _Kind(enum.IntEnum):
    """What an integer that was read from a value stands for."""

    NONE = 0
    UTC_SECONDS = 1
    LOCAL_SECONDS = 2
    NUMBER = 3


_Read = tuple[np.ndarray, np.ndarray]


class Seconds(NamedTuple):
    """A time that a file's own type gives, counted from 1970."""

    since_1970: int
    is_local: bool


@dataclasses.dataclass(frozen=True)
class TimeFormat:
    """Where the times are, and how to read them. `timezone` is that of the values with none."""

    column: str
    timezone: str = "UTC"
    pattern: str | None = None
    nulls: tuple[str, ...] = ()

    @classmethod
    def of(cls, periods: Periods, nulls: Iterable[str] = ()) -> Self:
        return cls(periods.time_column, periods.input_timezone, periods.time_format, tuple(nulls))

    def instants(self, values: Column) -> pa.TimestampArray:
        """Returns the second that each value lies in, or null where it has no time."""
        if getattr(values, "type", None) == INSTANT and isinstance(values, pa.Array):
            return values
        kinds, seconds = self._read(values)
        if (is_number := kinds == _Kind.NUMBER).any():
            kinds[is_number], seconds[is_number] = _read_numbers(seconds[is_number])
        # Sentinels stay far outside any range of periods, and within what every library takes.
        seconds = seconds.clip(-(2**32), 2**37)
        if self.timezone != "UTC" and (is_local := kinds == _Kind.LOCAL_SECONDS).any():
            local = pa.array(seconds[is_local], pa.timestamp("s"))
            options = {"ambiguous": "earliest", "nonexistent": "latest"}
            seconds[is_local] = pc.assume_timezone(local, self.timezone, **options).cast(pa.int64())
        return pa.array(seconds, INSTANT, mask=kinds == _Kind.NONE)

    def _read(self, values: Column) -> _Read:
        if isinstance(values, list):
            return self._read_each(values)
        values = decoded(values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values)
        if pa.types.is_temporal(values.type) or pa.types.is_boolean(values.type):
            return _read_typed(values)
        if values.type == pa.large_binary():
            with contextlib.suppress(pa.ArrowInvalid):
                values = values.cast(pa.large_string())
        # A marker of nulls that has a digit might pass for a time.
        if not self.pattern and not re.search("[0-9]", "".join(self.nulls)):
            with contextlib.suppress(pa.ArrowException):
                return _read_quickly(values)
        if not is_text(values.type):
            return self._read_each(values.to_pylist())
        distinct = values.dictionary_encode(null_encoding="encode")
        kinds, seconds = self._read_each(distinct.dictionary.to_pylist())
        return kinds[distinct.indices.to_numpy()], seconds[distinct.indices.to_numpy()]

    def _read_each(self, values: list[Any]) -> _Read:
        with contextlib.suppress(ValueError, ArithmeticError):  # They would quote the value.
            read = np.array(list(map(self._read_one, values)), np.int64).reshape(-1, 2)
            return read[:, 0], read[:, 1]
        unfit = f"a time does not fit `time_format={self.pattern!r}`"
        raise InputError(unfit if self.pattern else _UNREADABLE)

    def _read_one(self, value: Any) -> tuple[_Kind, int]:
        if isinstance(value, Seconds):
            return _Kind.LOCAL_SECONDS if value.is_local else _Kind.UTC_SECONDS, value.since_1970
        if hasattr(value, "micros"):  # Beam's Timestamp.
            return _Kind.UTC_SECONDS, value.micros // 10**6
        if isinstance(value, float | np.floating) and float(value).is_integer():
            value = int(value)
        text = (value.decode() if isinstance(value, bytes) else str(value)).strip()
        # The column's own name is a header that joining files has repeated.
        if _NO_TIME.fullmatch(text) or text in ("<NA>", *self.nulls) or self._is_name(text):
            return _Kind.NONE, 0
        if isinstance(value, datetime.date | np.datetime64):
            return _seconds(datetime.datetime.fromisoformat(text))
        if self.pattern == "spreadsheet" and _NUMBER.fullmatch(text):
            return _Kind.LOCAL_SECONDS, _int64((decimal.Decimal(text) - _SPREADSHEET_1970) * 86400)
        if self.pattern:
            return _seconds(datetime.datetime.strptime(text, self.pattern))
        if _NUMBER.fullmatch(text):
            return _Kind.NUMBER, _int64(decimal.Decimal(text))
        with contextlib.suppress(ValueError):
            return _seconds(datetime.datetime.fromisoformat(text))
        for variant, usual in _VARIANTS.items():
            text = re.sub(variant, usual, text)
        return _seconds(datetime.datetime.fromisoformat(text))

    def _is_name(self, text: str) -> bool:
        return text.lower() == self.column.lower() and not text.isdigit()


def _read_quickly(values: pa.Array) -> _Read:
    """Reads a column of whole numbers, or of texts that are all of one kind, or else raises."""
    if not is_text(values.type):
        return _read_as(_Kind.NUMBER, values.cast(pa.int64()))
    if (pc.min(pc.binary_length(values)).as_py() or 0) < 5:
        values = pc.if_else(pc.is_in(values, pa.array(["", "NULL", "\\N"])), None, values)
    first = values.drop_null()[:1]
    if pc.ends_with(first, " UTC").true_count:
        return _read_quickly(pc.replace_substring(values, " UTC", "Z"))
    if pc.match_substring_regex(first, r"\.[0-9]{7}").true_count:
        # Arrow would read these only as nanoseconds, which cannot hold the year 9999.
        values = pc.replace_substring_regex(values, r"^(.{16}:[0-9]{2})\.[0-9]+", r"\1")
        first = values.drop_null()[:1]
    for kind in pa.timestamp("us"), pa.timestamp("us", "UTC"):
        with contextlib.suppress(pa.ArrowInvalid):
            first.cast(kind)  # A cast that fails is slow, so one value is tried first.
            return _read_typed(values.cast(kind))
    first.cast(pa.int64())
    return _read_as(_Kind.NUMBER, values.cast(pa.int64()))


def _read_typed(values: pa.Array) -> _Read:
    if pa.types.is_date(values.type):
        values = values.cast(pa.timestamp("ms"))
    if not pa.types.is_timestamp(values.type):
        raise InputError(f"a time cannot have the type {values.type}; check `time_column=`")
    kind = _Kind.UTC_SECONDS if values.type.tz else _Kind.LOCAL_SECONDS
    kinds, ticks = _read_as(kind, values.cast(pa.int64()))
    return kinds, ticks // _PER_SECOND[values.type.unit]


def _read_as(kind: _Kind, integers: pa.Array) -> _Read:
    kinds = integers.is_valid().to_numpy(zero_copy_only=False) * np.int8(kind)
    return kinds, integers.fill_null(0).to_numpy(zero_copy_only=False, writable=True)


def _read_numbers(values: np.ndarray) -> _Read:
    """Tells by each number's own size whether it is a date such as 20260105, or in which unit."""
    # Days as spreadsheets count them, and times such as 20260105080002, would pass for 1970.
    for low, high in (10**4, 10**5), (19 * 10**12, 21 * 10**12):
        if np.any((low <= values) & (values < high)):
            raise InputError(_UNREADABLE)
    seconds = values // 1000 ** np.searchsorted(_FINER_UNITS, values, "right")
    is_date = (values >= 19 * 10**6) & (values < 21 * 10**6)
    days, places = np.unique(values[is_date], return_inverse=True)
    try:
        midnights = [_seconds(datetime.datetime.fromisoformat(str(day)))[1] for day in days]
    except ValueError:
        raise InputError(_UNREADABLE) from None
    seconds[is_date] = np.array(midnights, np.int64)[places]
    return np.where(is_date, _Kind.LOCAL_SECONDS, _Kind.UTC_SECONDS), seconds


def _seconds(moment: datetime.datetime) -> tuple[_Kind, int]:
    if (offset := moment.utcoffset()) is None:
        return _Kind.LOCAL_SECONDS, (moment - _EPOCH) // _SECOND
    return _Kind.UTC_SECONDS, (moment.replace(tzinfo=None) - _EPOCH - offset) // _SECOND


def _int64(number: decimal.Decimal) -> int:
    return min(max(math.floor(number), -(2**63)), 2**63 - 1)
