"""Releasing a timeline, through each entry point. At this ε no item is missed."""

import dataclasses
import json
import random
import shutil
import types
from datetime import date
from pathlib import Path

import apache_beam as beam
import pyarrow.csv
import pytest

from dpset_beam import (
    DpsetError,
    EncodeSets,
    Periods,
    Plan,
    ReadPairs,
    Store,
    WriteEncodings,
    encode_table,
    remove_users,
)
from dpset_beam import yaml_provider as yaml
from dpset_beam._mechanisms import noise
from dpset_beam._release import ledger
from dpset_beam._store.timeline_manifest import TIMELINE, open_timeline
from tests.release import entry_points
from tests.support import files_of, pipeline

EPSILON = 20
WEEKS = ["2024-01-01", "2024-01-08", "2024-01-15", "2024-01-22", "2024-01-29"]
ROWS = """user,item,ts
ada,tea,2024-01-01T00:00:00Z
ada,jam,2024-01-07T23:59:59.999Z
bo,tea,2024-01-08 00:30:00+01
bo,jam,1704672000
ada,tea,20240116
cy,oil,2024-01-22
cy,tea,9999-12-31
cy,jam,
"""
PAIRS = {
    WEEKS[0]: {("ada", "tea"), ("ada", "jam"), ("bo", "tea")},
    WEEKS[1]: {("bo", "jam")},
    WEEKS[2]: {("ada", "tea")},
}
QUERIES = [(user, item) for user in ("ada", "bo", "cy") for item in ("tea", "jam", "oil")]
_PERIODS = [field.name for field in dataclasses.fields(Periods)]


def _split(options):
    """Returns the arguments of `Periods`, and takes them out of the options."""
    given = {name: options.pop(name) for name in _PERIODS if name in options}
    return {"period": "week", "start": WEEKS[0], "end": WEEKS[3], "time_column": "ts"} | given


def _parts(options):
    plan = Plan(options.pop("epsilon", EPSILON), pools=options.pop("pools", 3))
    mode = {name: options.pop(name) for name in ("overwrite", "append") if name in options}
    for name in {"users", "exclude_users"} & options.keys():
        options[name] = Path(options[name]).read_text().split()[1:]
    return plan, Periods(**_split(options)), mode


def command(**options):
    periods = _split(options)
    periods["from"], periods["until"] = periods.pop("start"), periods.pop("end")
    entry_points.command("rows.csv", "feed", **{"epsilon": EPSILON, "pools": 3} | periods | options)


def transforms(**options):
    plan, periods, mode = _parts(options)
    with pipeline() as p:
        rows = p | ReadPairs("rows.csv", periods=periods)
        _ = rows | EncodeSets(plan, periods=periods, **options) | WriteEncodings("feed", **mode)


def table(**options):
    plan, periods, mode = _parts(options)
    rows = pyarrow.csv.read_csv("rows.csv")
    return encode_table(rows, plan, "feed", periods=periods, **mode, **options)


def beam_yaml(**options):
    periods = _split(options)
    mode = {name: options.pop(name) for name in ("overwrite", "append") if name in options}
    options = {"key_file" if name == "key" else name: value for name, value in options.items()}
    with pipeline() as p:
        rows = p | beam.Create(
            [beam.Row(**r) for r in pyarrow.csv.read_csv("rows.csv").to_pylist()]
        )
        records = rows | yaml.encode_sets(
            **{"epsilon": EPSILON, "pools": 3} | options, periods=periods
        )
        _ = records | yaml.write_encodings(path="feed", **mode)


every_way = pytest.mark.parametrize(
    "release",
    [table, *(pytest.param(e, marks=pytest.mark.slow) for e in (command, transforms, beam_yaml))],
)
ROSTER = {"pools": None, "users": "roster.csv"}


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rows.csv").write_text(ROWS)
    Path("roster.csv").write_text("user\nada\nbo\ndi\n")
    Path("bo.csv").write_text("user\nbo\n")
    # A plan has 16 bits at most, so fresh noise would give a false yes now and then.
    monkeypatch.setattr(noise, "os", types.SimpleNamespace(urandom=random.Random(0).randbytes))


def contents(key=None):
    stores = {str(day): Store(f"feed/{day}", key=key) for day in open_timeline("feed").periods()}
    return {day: {q for q in QUERIES if store.contains(*q)} for day, store in stores.items()}


def refusal(release, **options):
    before = files_of("feed")
    with pytest.raises(DpsetError) as error:
        release(**options)
    assert files_of("feed") == before
    return str(error.value)


def spent():
    return float(ledger.spent(ledger.read("ledger")))


@every_way
def test_each_event_lies_in_its_own_period_and_a_repeat_changes_nothing(release, key_file):
    release(key=str(key_file), ledger="ledger")
    assert contents(key_file) == PAIRS
    assert sorted(path.name for path in Path("feed").iterdir()) == [*PAIRS, TIMELINE]
    before = files_of("feed")
    release(key=str(key_file), ledger="ledger")
    assert (files_of("feed"), spent()) == (before, 3 * EPSILON)
    assert not Path(".feed.staging").exists()


@every_way
def test_only_new_periods_are_released_and_dropped_ones_never_come_back(release):
    release(start=WEEKS[1], end=WEEKS[2], ledger="ledger", **ROSTER)
    before = files_of(f"feed/{WEEKS[1]}")
    release(keep=2, ledger="ledger", exclude_users="bo.csv", **ROSTER)
    assert files_of(f"feed/{WEEKS[1]}") == before
    assert Store(f"feed/{WEEKS[2]}").users().to_pylist().count("bo") == 0
    release(ledger="ledger", **ROSTER)
    assert contents() == {week: PAIRS[week] for week in WEEKS[1:3]}
    assert (Path(f"feed/{WEEKS[0]}").exists(), spent()) == (False, 3 * EPSILON)


@every_way
def test_an_empty_period_is_released_with_a_warning_that_strict_stops_at(release, caplog):
    assert "1 week(s) have no rows (2024-01-29)" in refusal(
        release, end="2024-02-05", strict=True, ledger="ledger"
    )
    release(start=WEEKS[4], end="2024-02-05")
    assert contents() == {WEEKS[4]: set()}
    assert "have no rows" in caplog.text


@pytest.mark.parametrize("release", [table, pytest.param(command, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"period": "day"}, "would release the same events again"),
        ({"timezone": "Europe/Berlin"}, "has weeks in UTC"),
        ({"key": "master.key"}, "same master key"),
        ({"overwrite": True}, "releases each period once"),
        ({"append": True}, "releases each period once"),
        ({"pools": None}, "who was active"),
    ],
)
def test_what_would_break_the_guarantee_is_refused(release, options, reason, key_file):
    table()
    assert reason in refusal(release, end=WEEKS[4], **options)


@pytest.mark.slow
def test_a_pipeline_is_refused_even_if_no_period_is_due(key_file):
    table()
    assert "same master key" in refusal(transforms, key=key_file)


def test_another_key_is_refused(key_file):
    table(key=key_file)
    assert "same master key" in refusal(table, end=WEEKS[4], key=bytes(32))
    assert "same master key" in refusal(table, end=WEEKS[4])


def test_the_call_returns_its_periods_and_counts_the_other_rows(caplog):
    assert table(start=WEEKS[1]) == [date(2024, 1, 8), date(2024, 1, 15)]
    assert "left out 1 row(s) with no time" in caplog.text
    assert "left out 5 row(s) whose time lies in none" in caplog.text
    assert table() == [date(2024, 1, 1)]
    assert table() == []


def test_periods_begin_at_the_zones_midnight():
    times = {
        "tea": "2024-03-31T21:59:59Z",
        "jam": "2024-03-31T22:00:00Z",
        "oil": "2024-03-31 23:00",
    }
    rows = {"user": ["ada"] * 3, "item": list(times), "time": list(times.values())}
    for zone, in_march in (None, {"tea", "oil"}), ("UTC", {"tea"}):
        shutil.rmtree("feed", ignore_errors=True)
        zones = {"timezone": "Europe/Berlin", "input_timezone": zone}
        months = Periods("month", "2024-03-01", "2024-05-01", **zones)
        encode_table(rows, Plan(EPSILON, pools=1), "feed", periods=months)
        found = [{item for _, item in pairs} for pairs in contents().values()]
        assert found == [in_march, times.keys() - in_march]


@pytest.mark.parametrize("path", ["feed", *(f"feed/{week}" for week in WEEKS[:4]), "feed/other"])
def test_a_plain_release_stays_out_of_a_timeline(path):
    table(keep=2)
    rows = {"user": ["ada"], "item": ["tea"]}
    plain = lambda: encode_table(rows, Plan(3), path, overwrite=True)  # noqa: E731
    assert "timeline" in refusal(plain)


def test_a_timeline_stays_out_of_a_store_and_of_other_files():
    encode_table({"user": ["ada"], "item": ["tea"]}, Plan(3), "feed")
    assert "not part of a timeline" in refusal(table)


def test_a_deleted_or_stale_manifest_stops_every_release():
    table(end=WEEKS[1])
    stale = Path("feed", TIMELINE).read_bytes()
    table()
    Path("feed", TIMELINE).write_bytes(stale)
    assert "which periods were released is unknown" in refusal(table)
    Path("feed", TIMELINE).unlink()
    assert "which periods were released is unknown" in refusal(table, start=WEEKS[3], end=WEEKS[4])


def test_a_weaker_release_gets_a_warning():
    table(end=WEEKS[1], ledger="ledger")
    assert "a ledger, which this release drops" in refusal(table, strict=True)
    assert "no release yet at that path" in refusal(table, strict=True, ledger="other")
    Path("rows.csv").write_text(ROWS.replace(",ts", ",at"))
    assert "column 'ts'" in refusal(table, strict=True, ledger="ledger", time_column="at")
    Path("rows.csv").write_text(ROWS)
    assert table(end=WEEKS[2], strict=True, ledger="ledger")
    assert table()
    assert table(end=WEEKS[4], strict=True)


def test_too_large_a_set_names_its_user():
    rows, weeks = pyarrow.csv.read_csv("rows.csv"), Periods(**_split({}))
    with pytest.raises(DpsetError, match="user 'ada' has more than 1"):
        encode_table(rows, Plan(3, max_items=1), "feed", users=["ada"], periods=weeks)


def test_an_erasure_covers_every_period_and_tells_readers():
    table(**ROSTER)
    assert remove_users("feed", ["bo", "cy"]) == (1, 1)
    assert contents() == {week: {p for p in pairs if p[0] != "bo"} for week, pairs in PAIRS.items()}
    assert open_timeline("feed").erasures == 2
    assert "only as a whole" in refusal(lambda: remove_users(f"feed/{WEEKS[0]}", ["ada"]))


def test_a_pooled_timeline_allows_no_erasure():
    table()
    assert "`exclude_users=`" in refusal(lambda: remove_users("feed", ["ada"]))


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["tuples", "rows", "lists"])
def test_a_pipeline_takes_rows_of_any_shape(shape):
    weeks = Periods(**_split({}))
    rows = pyarrow.csv.read_csv("rows.csv")
    sources = {
        "tuples": beam.Create([tuple(row.values()) for row in rows.to_pylist()]),
        "rows": ReadPairs("rows.csv", periods=weeks, batched=False),
        "lists": beam.Create(
            [rows.set_column(1, "item", [[[i] for i in rows["item"].to_pylist()]])]
        ),
    }
    with pipeline() as p:
        records = p | sources[shape] | EncodeSets(Plan(EPSILON, pools=3), periods=weeks)
        _ = records | WriteEncodings("feed")
    assert contents() == PAIRS


@pytest.mark.parametrize("sinks", ["none", "filtered", "two"])
def test_the_records_of_periods_go_to_one_timeline_only(sinks):
    def build():
        with pipeline() as p:
            rows = p | beam.Create([("ada", "tea", WEEKS[0])])
            records = rows | EncodeSets(Plan(3, pools=1), periods=Periods(**_split({})))
            records = records | beam.Filter(bool) if sinks == "filtered" else records
            for number in range({"none": 0, "filtered": 1, "two": 2}[sinks]):
                _ = records | str(number) >> WriteEncodings(f"feed{number or ''}")

    assert "straight to one WriteEncodings" in refusal(build)


@pytest.mark.slow
def test_the_manifest_says_nothing_of_the_rows():
    command()
    manifest = json.loads(Path("feed", TIMELINE).read_text())
    shutil.rmtree("feed")
    Path("rows.csv").write_text("user,item,ts\n")
    command()
    assert json.loads(Path("feed", TIMELINE).read_text()) == manifest


def test_keep_says_what_it_deletes(tmp_path, caplog):
    rows, plan = pyarrow.table({"user": ["a"], "item": ["b"], "ts": WEEKS[:1]}), Plan(3, pools=1)
    for start, expected in (WEEKS[1], "1 week(s) for good"), (WEEKS[0], "1 of them would be new"):
        weeks = Periods("week", start, WEEKS[3], time_column="ts", keep=1)
        encode_table(rows, plan, tmp_path / "kept", periods=weeks)
        assert expected in caplog.text


def test_periods_on_the_reader_alone_stop_a_strict_release(tmp_path):
    (tmp_path / "rows.csv").write_text(ROWS)
    rows = pipeline() | ReadPairs(
        tmp_path / "rows.csv", periods=Periods("week", *WEEKS[:2], time_column="ts")
    )
    with pytest.raises(DpsetError, match="this is no timeline"):
        _ = rows | EncodeSets(Plan(3, pools=1), strict=True)


def test_another_way_to_read_times_stops_a_strict_release(tmp_path):
    rows = pyarrow.table({"user": ["a"] * 2, "item": ["b"] * 2, "ts": WEEKS[:2]})

    def release(week, **options):
        weeks = Periods("week", *WEEKS[week : week + 2], time_column="ts", **options)
        encode_table(rows, Plan(3, pools=1), tmp_path / "zoned", periods=weeks, strict=True)

    release(0, input_timezone="America/New_York")
    with pytest.raises(DpsetError, match="the zone America/New_York"):
        release(1)
    release(1, input_timezone="America/New_York")
