"""The commands that write, inspect and erase from a timeline."""

import json
from pathlib import Path

import pytest

from dpset_beam import Store, Timeline, _filesystem
from dpset_beam._filesystem.publishing import stopping
from dpset_beam._store.timeline_folder import TimelineFolder
from tests.emulators import on
from tests.support import exists, files_of

pytestmark = pytest.mark.slow

ROWS = "user,item,ts\nada,tea,2024-01-02\nbo,jam,2024-01-09\nada,oil,2024-01-16\nbo,tea,\n"
WEEKS = "--time-column ts --period week --from 2024-01-01"
ENCODE = f"encode rows.csv --output feed --epsilon 5.56 {WEEKS} --until 2024-01-15"


@pytest.fixture(autouse=True)
def _inputs(dpset):
    Path("rows.csv").write_text(ROWS)
    Path("users.csv").write_text("user\nada\nbo\n")
    Path("bo.csv").write_text("user\nbo\n")


def test_a_release_tells_programs_and_people_what_it_did(dpset, caplog):
    dpset("ledger ledger --create --budget 6 --unit event")
    encode = f"{ENCODE} --pools 2 --ledger ledger --skip-existing --strict"
    assert "add 2 weeks from 2024-01-01 until 2024-01-15" in dpset(f"{encode} --dry-run").out
    assert not Path("feed").exists()

    done = dpset(f"{encode} --json")
    result = json.loads(done.out)
    assert (result["status"], result["periods"]) == ("published", ["2024-01-01", "2024-01-08"])
    assert (result["epsilon_charged"], result["epsilon_left"]) == (5.56, 0.44)
    assert result["counts"]["rows_without_time"] == result["counts"]["rows_outside_periods"] == 1
    assert "ε = 5.56 for one event" in done.err
    assert "a weekly habit costs 289.1 in a year" in done.err

    again = json.loads(dpset(f"{encode} --keep 1 --json").out)
    assert (again["status"], again["periods"], again["epsilon_charged"]) == ("skipped", [], 0)
    report = json.loads(dpset("inspect feed --json").out)
    assert [period["first_day"] for period in report["periods"]] == ["2024-01-08"]
    assert (report["released"], report["epsilon"]) == ([["2024-01-01", "2024-01-15"]], 5.56)
    for path in "feed", "feed/2024-01-08":
        assert "for one (user, item, time) event" in dpset(f"inspect {path}").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--keep 3", "needs --period, --from and --until"),
        (WEEKS, "needs --period, --from and --until"),
        (f"{WEEKS} --until 2024-01-10", "--until must be the first day of a week"),
        (f"{WEEKS} --until 2024-01-15 --time-format %d.%m.%Y", "line 2: a time does not fit"),
        (f"{WEEKS} --until 2024-01-15 --ledger ledger --budget 6", "--unit event"),
    ],
)
def test_a_mistake_publishes_nothing(dpset, flags, message):
    line = f"encode rows.csv --output feed --epsilon 5.56 --pools 2 {flags}"
    assert message in dpset(line, status=1).err
    assert not Path("feed").exists()


def test_inspect_finds_a_damaged_period(dpset):
    dpset(f"{ENCODE} --pools 2")
    (part,) = Path("feed/2024-01-08").glob("*.parquet")
    part.write_bytes(part.read_bytes()[::-1])
    assert "2024-01-08" in dpset("inspect feed", status=1).err


def test_a_job_that_stops_after_its_commit_is_finished_without_its_rows(dpset, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(TimelineFolder, "_place", lambda *_: 1 / 0)
        patch.setattr(stopping, "_stopped", set())  # The retry is another process.
        failed = json.loads(dpset(f"{ENCODE} --pools 2 --json", status=1).out)
    assert failed["error"]["published"]
    assert "the next job finishes them" in dpset("inspect feed").err
    Path("rows.csv").unlink()
    dpset(f"{ENCODE} --pools 2")
    assert len(Timeline("feed", last=2).periods) == 2


def test_remove_covers_all_periods_with_a_roster(dpset):
    dpset(f"{ENCODE} --users users.csv")
    before = files_of("feed")
    assert "remove 1 user from feed" in dpset("remove feed --users bo.csv --dry-run").out
    assert "only as a whole" in dpset("remove feed/2024-01-01 --users bo.csv", status=1).err
    assert files_of("feed") == before
    assert "Removed 1 user from feed" in dpset("remove feed --users bo.csv").out
    assert [Store(path).users().to_pylist() for path in Path("feed").glob("2*")] == [["ada"]] * 2


@on("s3", "gs")
def test_a_timeline_on_an_object_store(dpset, root):
    feed = f"{root}/feed"
    dpset(f"ledger {root}/ledger --create --budget 30 --unit event")
    encode = f"encode rows.csv --output {feed} --epsilon 30 --users users.csv {WEEKS} --keep 2"
    for until in "2024-01-15", "2024-01-22", "2024-01-22":
        dpset(f"{encode} --until {until} --ledger {root}/ledger --strict")
    assert not exists(f"{feed}/2024-01-01")
    assert not exists(f"{root}/.feed.staging")
    assert Timeline(feed, last=2).decode(["bo", "ada"], ["jam", "oil"]).to_pylist() == [True] * 2

    before = _filesystem.sizes(root)
    for period in "2024-01-01", "2024-01-08":
        plain = f"encode rows.csv --output {feed}/{period} --epsilon 3 --overwrite"
        assert "timeline" in dpset(plain, status=1).err
    assert "only as a whole" in dpset(f"remove {feed}/2024-01-08 --users bo.csv", status=1).err
    assert _filesystem.sizes(root) == before
    dpset(f"remove {feed} --users bo.csv")
    assert [p["users"] for p in json.loads(dpset(f"inspect {feed} --json").out)["periods"]] == [
        1,
        1,
    ]
