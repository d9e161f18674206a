"""`exclude_users`, through every entry point."""

import os
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.transforms import window

from dpset_beam import DpsetError, EncodeSets, Plan, ReadPairs, Store, WriteEncodings
from dpset_beam._store.directory import open_manifest
from tests.release.entry_points import beam_yaml, command, refusal, table, through, transforms
from tests.support import SURE, files_of, pipeline

ITEMS = [f"item {number}" for number in range(40)]
# Pools have the ids 0 and 1 too.
USERS = ["ann", "0", "1", "leaver"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text("user,item\n" + "".join(f"{u},{i}\n" for u in USERS for i in ITEMS))
    Path("out.csv").write_text("user\n leaver\n1\nnever seen\n1\n")
    Path("roster.csv").write_text("user\nann\n0\nidle\nleaver\nnever seen\n")


def users_of(store="store"):
    return sorted(Store(store).users().to_pylist())


@through(beam_yaml, table)
def test_an_excluded_user_has_no_record_and_leaves_no_trace(release):
    release("in.csv", "store", exclude_users="out.csv", strict=True)
    assert users_of() == ["0", "ann"]
    assert not any(b"leaver" in data or b"exclu" in data for data in files_of("store").values())


@through()
def test_an_excluded_user_is_off_the_roster_and_not_unlisted(release):
    release("in.csv", "store", exclude_users="out.csv", users="roster.csv", max_unlisted=1e-9)
    assert users_of() == ["0", "ann", "idle"]


@through()
def test_in_pools_an_excluded_user_answers_as_an_empty_set(release):
    release("in.csv", "store", epsilon=12, exclude_users="out.csv", pools=2)
    yeses = [Store("store").decode([user] * 40, ITEMS).true_count for user in USERS]
    assert [count > 20 for count in yeses] == [True, True, False, False]
    assert max(yeses[2:]) < 3


@through(transforms, table)
def test_an_append_adds_no_excluded_user_and_tells_of_one_who_is_there(release):
    Path("first.csv").write_text("user,item\nann,tea\n")
    release("first.csv", "store")
    release("in.csv", "store", exclude_users="out.csv", append=True, strict=True)
    assert users_of() == ["0", "ann"]
    Path("out.csv").write_text("user\nann\n")
    fault = refusal(release, "in.csv", "store", exclude_users="out.csv", append=True, strict=True)
    assert "erase them with `dpset remove`" in fault
    assert users_of() == ["0", "ann"]


@through(command, table)
def test_an_excluded_set_may_be_too_large_and_a_list_may_be_empty(release):
    Path("in.csv").write_text("user,item\nann,tea\nleaver,tea\nleaver,jam\n")
    release("in.csv", "store", exclude_users="out.csv", max_items=1)
    Path("out.csv").write_text("user\n")
    release("in.csv", "all", exclude_users="out.csv")
    release("in.csv", "plain")
    assert (users_of(), users_of("all")) == (["ann"], ["ann", "leaver"])
    assert len({open_manifest(os.path.abspath(s)).releases for s in ("all", "plain")}) == 1


def test_a_list_that_is_not_there_releases_nothing():
    for path, fault in (("", "is empty"), ("typo.csv", "typo.csv")):
        with pytest.raises(DpsetError, match=fault):
            command("in.csv", "store", exclude_users=path or " ")
    assert not Path("store").exists()


def test_ids_are_cleaned_as_the_rows_are():
    with pipeline() as p:
        listed = p | "Listed" >> beam.Create([" ann", 1, pa.array(["leaver"])])
        exact = p | beam.Create([(user, "tea") for user in (" ann", *USERS)])
        # After a step of the user's own, it is unknown whether the ids are still trimmed.
        unknown = p | ReadPairs("in.csv") | beam.Map(lambda batch: batch)
        for name, rows in {"exact": exact, "unknown": unknown}.items():
            records = rows | f"Encode {name}" >> EncodeSets(SURE, exclude_users=listed)
            _ = records | f"Write {name}" >> WriteEncodings(name)
    assert (users_of("exact"), users_of("unknown")) == (["0", "ann"], ["0"])


def test_every_window_leaves_them_out():
    def check(record):
        assert record.user == "ann"
        Path("seen").touch()

    with pipeline() as p:
        rows = [
            window.TimestampedValue((user, "tea"), at) for user in ("ann", "bob") for at in (1, 99)
        ]
        windowed = (
            p
            | beam.Create(rows)
            | beam.Map(lambda row: row)
            | beam.WindowInto(window.FixedWindows(60))
        )
        _ = windowed | EncodeSets(Plan(1), exclude_users=["bob"]) | beam.Map(check)
        with pytest.raises(DpsetError, match="in the global window"):
            _ = windowed | "Other" >> EncodeSets(Plan(1), exclude_users=windowed)
    assert Path("seen").exists()


@through(command, transforms, table)
def test_one_id_that_became_a_float_stops_a_strict_release(release):
    Path("out.csv").write_text("user\nann\nleaver\n1.0\n")
    assert "end in .0" in refusal(release, "in.csv", "store", exclude_users="out.csv", strict=True)
    assert not os.path.exists("store/_manifest.json")


@through(transforms, table)
def test_a_skip_says_that_new_opt_outs_come_too_late(release, caplog):
    release("in.csv", "store")
    release("in.csv", "store", exclude_users="out.csv", skip_existing=True)
    assert "opt-outs do not reach" in caplog.text
