import datetime
import json

import fastavro
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dpset_beam import InputError
from dpset_beam._inputs import InputFormat, RowCounts, frames, read_pairs
from dpset_beam._inputs.reader import table_pairs
from dpset_beam._periods.times import TimeFormat
from tests.inputs.formats import writers
from tests.inputs.reading import refusal, save

TS = TimeFormat("ts")
NOON = datetime.datetime(2024, 1, 8, 12, tzinfo=datetime.UTC)
MIDNIGHT = NOON.replace(hour=0)


def rows_of(batches):
    return [(r["user"], r["item"], r["time"]) for batch in batches for r in batch.to_pylist()]


def events(path, times=TS, rejects=None, **format):
    return rows_of(read_pairs(path, InputFormat(times=times, **format), rejects=rejects))


@pytest.mark.parametrize("kind", writers.WRITERS)
@pytest.mark.parametrize("time", ["2024-01-08 12:00:00 UTC", 1704715200000])
def test_every_format_gives_times(tmp_path, kind, time):
    columns = {"ts": [time, None, time], "user": ["a", "b", None], "item": ["x", "y", "z"]}
    path = writers.write(kind, columns, tmp_path / "in")
    assert events(path) == [("a", "x", NOON), ("b", "y", None)]


@pytest.mark.parametrize("kind", writers.NESTING)
def test_the_items_of_a_list_share_their_rows_nested_time(tmp_path, kind):
    columns = {"user": ["a"], "item": [["x", "y"]], "at": [{"ts": "2024-01-08T12:00Z"}]}
    path = writers.write(kind, columns, tmp_path / "in")
    assert events(path, TimeFormat("at.ts")) == [("a", "x", NOON), ("a", "y", NOON)]


@pytest.mark.parametrize(
    ("kind", "meaning", "value", "expected"),
    [
        ("long", "timestamp-micros", 1704715200 * 10**6, NOON),
        ("long", "local-timestamp-millis", 1704718800 * 10**3, NOON),
        ("int", "date", 19730, MIDNIGHT - datetime.timedelta(hours=1)),
    ],
)
def test_avro_says_whether_a_time_is_local(tmp_path, kind, meaning, value, expected):
    types = {"user": "string", "item": "string", "ts": {"type": kind, "logicalType": meaning}}
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    with open(tmp_path / "in.avro", "wb") as file:
        schema = {"type": "record", "name": "row", "fields": fields}
        fastavro.writer(file, schema, [{"user": "a", "item": "x", "ts": value}])
    assert events(file.name, TimeFormat("ts", "Europe/Berlin")) == [("a", "x", expected)]


def test_sparks_distant_times_do_not_wrap_around(tmp_path):
    table = pa.table({"user": ["a"], "item": ["x"], "ts": [datetime.datetime(2608, 7, 28)]})
    pq.write_table(table, tmp_path / "in", use_deprecated_int96_timestamps=True, store_schema=False)
    assert events(tmp_path / "in")[0][2].year == 2608


@pytest.mark.parametrize("content", ["user,item\na,x\n", {"user": ["a"], "item": ["x"]}])
def test_a_folders_name_gives_a_date(tmp_path, content):
    save(tmp_path, content, "ts=2024-01-08/part")
    assert events(tmp_path) == [("a", "x", MIDNIGHT)]


def test_text_without_a_header_needs_the_times_position(tmp_path):
    path = save(tmp_path, "a::x::5::1704715200\n")
    assert events(path, TimeFormat("4"), header=False) == [("a", "x", NOON)]
    assert "`time_column=` is a position" in refusal(path, times=TS, header=False)


def test_a_repeated_header_is_no_row(tmp_path):
    assert events(save(tmp_path, "user,ts,item\na,20240108,x\n" * 2)) == [("a", "x", MIDNIGHT)] * 2


def test_an_unreadable_time_makes_its_row_malformed(tmp_path):
    path = save(tmp_path, "user,item,ts\na,x,20240108\nb,y,secret\n")
    assert "line 3: a time is neither" in refusal(path, times=TS)
    assert events(path, rejects=tmp_path / "bad.jsonl") == [("a", "x", MIDNIGHT)]
    assert json.loads((tmp_path / "bad.jsonl").read_text())["line"] == 3


def test_the_time_column_must_be_one_of_its_own(tmp_path):
    path = save(tmp_path, "user,item\na,x\n")
    assert "`time_column=`" in refusal(path, times=TS)
    assert "name the same column" in refusal(path, times=TimeFormat("item"))


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("time", [NOON, NOON.replace(tzinfo=None), "2024-01-08T12", 1704715200])
def test_tables_in_memory_give_times(make, time):
    table = make({"user": ["a", "b"], "item": ["x", "y"], "ts": [time, None]})
    batches = frames.batches_of(table, ("user", "item"), TS)
    found = rows_of(table_pairs(batches, InputFormat(times=TS), RowCounts()))
    assert found == [("a", "x", NOON), ("b", "y", None)]


def test_a_set_per_row_has_no_time():
    with pytest.raises(InputError, match="no time"):
        InputFormat(one_set_per_row=True, times=TS)
