import datetime
import decimal
import zoneinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from apache_beam.utils.timestamp import Timestamp
from hypothesis import given, settings
from hypothesis import strategies as st

from dpset_beam import DpsetError, InputError
from dpset_beam._periods.periods import Periods
from dpset_beam._periods.times import TimeFormat

BERLIN = TimeFormat("ts", "Europe/Berlin")
TEXTS = {
    "1700000000123456": "2023-11-14 22:13:20",
    "1700000000": "2023-11-14 22:13:20",
    "1700000000123": "2023-11-14 22:13:20",
    "1700000000999999999": "2023-11-14 22:13:20",
    "1700000000.9": "2023-11-14 22:13:20",
    "1.7E9": "2023-11-14 22:13:20",
    "20260105": "2026-01-04 23:00:00",
    "2026-01-05": "2026-01-04 23:00:00",
    "2026/01/05 08:00": "2026-01-05 07:00:00",
    "2026-01-05 08:00:02 UTC": "2026-01-05 08:00:02",
    "2026-01-05 08:00:02.1 UTC": "2026-01-05 08:00:02",
    "2026-01-05 00:30:00+01": "2026-01-04 23:30:00",
    "2026-07-06 00:30:00+02": "2026-07-05 22:30:00",
    "2026-01-05 08:00:02.696": "2026-01-05 07:00:02",
    "2026-07-06 08:00:02": "2026-07-06 06:00:02",
    " 2026-01-05T08:00:02,5z ": "2026-01-05 08:00:02",
    "2026-01-05T08:00:02.999999999Z": "2026-01-05 08:00:02",
    "20260105T080002Z": "2026-01-05 08:00:02",
    "2026-01-05 08:00:02 -0500": "2026-01-05 13:00:02",
    "2026-01-05 08:00:02.5 +0100 UTC": "2026-01-05 07:00:02",
    "2026-01-05T08:00+01:00[Europe/Berlin]": "2026-01-05 07:00:00",
    "2016-12-31T23:59:60Z": "2016-12-31 23:59:59",
    "2026-03-29 02:30": "2026-03-29 01:00:00",
    "2026-10-25 02:30": "2026-10-25 00:30:00",
    "1970-01-01T00:00:00Z": "1970-01-01 00:00:00",
    "0": "1970-01-01 00:00:00",
    **dict.fromkeys(["", "NULL", "\\N", "infinity", "0000-00-00 00:00:00", "ts", None]),
}


def read(values, times=BERLIN):
    return [time and str(time)[:19] for time in times.instants(values).to_pylist()]


def test_a_text_means_the_same_alone_and_among_others():
    texts, meanings = list(TEXTS), list(TEXTS.values())
    assert read(texts) == read(pa.array(texts)) == meanings
    assert [read(pa.array([text], pa.string()))[0] for text in texts] == meanings


NEAR_TIMES = st.from_regex(
    r"20[0-9]{2}-[01][0-9]-[0-3][0-9]([T ][0-2][0-9](:[0-6][0-9](:[0-6][0-9](\.[0-9]{1,9})?)?)?)?"
    r"(Z| UTC|[-+][0-2][0-9](:?[0-6]0)?)?|[-+]?[0-9]{1,20}",
    fullmatch=True,
)


@settings(max_examples=400, deadline=None, derandomize=True)
@given(NEAR_TIMES)
def test_the_quick_paths_agree_with_the_general_one(text):
    def outcome(values):
        try:
            return BERLIN.instants(values)[0].value
        except InputError:
            return "refused"

    assert outcome(pa.array([text])) == outcome([text])


@pytest.mark.parametrize(
    "values",
    [
        pa.array([1700000000, 1700000000123]),
        pa.array([1700000000.5, 1700000000.0]),
        pa.array([decimal.Decimal("1700000000.50")] * 2),
        pa.array([1700000000999] * 2, pa.timestamp("ms", "Asia/Tokyo")),
        pa.array([1700003600 * 10**9] * 2, pa.timestamp("ns")),
        pa.array(["1700000000"] * 2).dictionary_encode(),
        pa.chunked_array([[b"1700000000"], [b"2023-11-14T22:13:20Z"]]),
        [Timestamp(1700000000.5), pd.Timestamp("2023-11-14 22:13:20.999999999Z")],
        [datetime.datetime(2023, 11, 14, 23, 13, 20), np.datetime64("2023-11-14T23:13:20")],
        [
            datetime.datetime(2023, 11, 15, 7, 13, 20, tzinfo=zoneinfo.ZoneInfo("Asia/Tokyo")),
            np.float64(1.7e18),
        ],
    ],
)
def test_typed_times_and_numbers(values):
    assert read(values) == ["2023-11-14 22:13:20"] * 2


def test_missing_values_have_no_time():
    assert read([None, float("nan"), pd.NaT, pd.NA, np.datetime64("NaT")]) == [None] * 5
    assert read(pa.array([float("nan"), None])) + read(pa.nulls(1)) == [None] * 3
    assert read(pa.array(["-", "0"]), TimeFormat("ts", nulls=("-", "0"))) == [None] * 2


@pytest.mark.parametrize(
    "value",
    ["9999-12-31 23:59:59", "0001-01-01T00:00:00+01:00", 253402300799, 2**63 - 1, -1, 99991231],
)
def test_a_sentinel_is_merely_far_away(value):
    for values in [value], pa.array([value]):
        assert not 10**9 < BERLIN.instants(values)[0].value < 4 * 10**9


@pytest.mark.parametrize(
    "text", ["05/01/2026", "13/01/2026", "05-01-2026", "46027.5", "20261305", "20260105080002"]
)
def test_an_ambiguous_time_needs_a_format(text):
    with pytest.raises(InputError, match="time_format=") as caught:
        read(pa.array(["2026-01-05", text]))
    assert text not in str(caught.value)


@pytest.mark.parametrize(
    ("pattern", "value"),
    [
        ("%d/%m/%Y %H:%M", "05/01/2026 12:00"),
        ("%m/%d/%y %I:%M %p %z", "01/05/26 11:00 AM +0000"),
        ("%Y%m%d%H%M%S", 20260105120000),
        ("spreadsheet", 46027.5),
        ("%d/%m/%Y", datetime.datetime(2026, 1, 5, 12)),
    ],
)
def test_a_format_says_what_a_value_means(pattern, value):
    times = TimeFormat("ts", "Europe/Berlin", pattern)
    assert read(pa.array([value]), times) == read([value], times) == ["2026-01-05 11:00:00"]


def test_a_date_that_does_not_exist_does_not_roll_over():
    with pytest.raises(InputError, match="does not fit"):
        read(pa.array(["30/02/2026"]), TimeFormat("ts", pattern="%d/%m/%Y"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "year"}, "day, week or month"),
        ({"end": "2024-01-01"}, "for one week it is 2024-01-08"),
        ({"end": "2998-12-31"}, "in the future"),
        ({"keep": 0}, "1 or more"),
        ({"keep": True}, "1 or more"),
        ({"time_column": " "}, "cannot be empty"),
        ({"time_format": "dd/MM/yyyy"}, "whole date"),
        ({"time_format": "%d/%m"}, "whole date"),
        ({"time_format": "%Y-%m-%d %Z"}, "whole date"),
        ({"input_timezone": "Mars"}, "time zone"),
    ],
)
def test_periods_refuse(options, message):
    with pytest.raises(DpsetError, match=message):
        Periods(**{"period": "week", "start": "2024-01-01", "end": "2024-01-08"} | options)
