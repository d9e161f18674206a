"""No slip gets past the budget, a limit or a roster, through any entry point."""

import json
import os
import shutil
import stat
from pathlib import Path

import apache_beam as beam
import pytest

from dpset_beam import DpsetError, EncodeSets, Plan, ReadPairs, Store, WriteEncodings, remove_users
from dpset_beam._cli import main
from dpset_beam._release import ledger, roles
from tests.release.entry_points import beam_yaml, command, refusal, table, through, transforms
from tests.support import ROOT, SURE, files_of, pipeline, run


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    Path("rows.csv").write_text("user,item\n1,a\n1,b\n2,a\n")
    Path("late.csv").write_text("user,item\n1,c\n3,a\n3,b\n")
    Path("floats.csv").write_text("user,item\n1.0,a\n2.0,a\n")
    Path("roster.csv").write_text("user\n1\n2\n3\n")
    Path("others.csv").write_text("user\n7\n8\n")


def books(directory="ledger"):
    entries = ledger.read(os.path.abspath(directory))
    return ledger.spent(entries), ledger.budget_of(entries)


@through(command, transforms)
def test_strict_stops_at_a_warning_of_the_readers_workers(release, caplog):
    assert "end in .0" in refusal(release, "floats.csv", "store", strict=True, ledger="ledger")
    assert not Path("store").exists()
    assert books()[0] == (0 if release is command else 30)
    release("floats.csv", "store")
    assert "end in .0" in caplog.text


@through(command, transforms)
def test_strict_stops_at_a_warning_about_a_file(release):
    os.mkdir("days")
    shutil.copy("rows.csv", "days")
    Path("days/empty.csv").touch()
    assert "it is empty" in refusal(release, "days", "store", strict=True)


@through(command, beam_yaml)
def test_strict_stops_at_a_warning_about_the_roster(release):
    Path("roster.csv").write_text("user\n1\n2.0\n3.0\n")
    assert "end in .0" in refusal(release, "rows.csv", "store", users="roster.csv", strict=True)


@through()
def test_strict_stops_at_a_warning_about_the_store_and_not_at_a_report(release):
    Path("rows.csv").write_text("user,item\n1,a\n1,b\n9,a\n")
    Path("store").mkdir()
    Path("store/_README").touch()
    options = {"users": "roster.csv", "max_items": 1, "truncate": True, "strict": True}
    assert "_README" in refusal(release, "rows.csv", "store", **options)
    release("rows.csv", "other", **options)
    assert len(Store("other")) == 3


@through(command, table)
def test_strict_takes_rows_with_a_missing_id_but_no_empty_store(release):
    Path("rows.csv").write_text("user,item\n1,a\n2,\n")
    release("rows.csv", "store", strict=True)
    Path("rows.csv").write_text("user,item\n2,\n")
    assert "holds no users" in refusal(release, "rows.csv", "empty", strict=True, ledger="ledger")
    assert (len(Store("store")), files_of("empty"), books()[0]) == (1, {}, 0)


def test_a_strict_release_emits_no_record_to_a_sink_of_ones_own():
    def build(p):
        records = p | ReadPairs("rows.csv") | EncodeSets(SURE, users=["7"], strict=True)
        return records | beam.Map(lambda _: Path("seen").touch())

    with pytest.raises(DpsetError, match="lists none"):
        run(build)
    assert not Path("seen").exists()


def test_the_reader_and_the_writer_can_be_strict_alone():
    with pytest.raises(DpsetError, match="end in"):
        run(lambda p: p | ReadPairs("floats.csv", strict=True))
    with pytest.raises(DpsetError, match="holds no users"):
        run(lambda p: p | beam.Create([]) | WriteEncodings("store", strict=True))


@pytest.mark.parametrize("dry", [False, True])
@pytest.mark.slow
def test_the_limit_on_rejects_counts_source_rows(dry):
    good = json.dumps({"user": "u", "item": list(range(200))})
    Path("rows.jsonl").write_text(f"{good}\n{{broken\n" * 5)
    options = {"rejects": "bad.jsonl", "max_rejected": "1%", "dry_run": dry}
    assert "5 of 10 rows" in refusal(command, "rows.jsonl", "store", **options)


@through()
def test_a_roster_that_lists_nobody(release, caplog):
    options = {"users": "others.csv", "ledger": "ledger"}
    if release in (command, table):
        assert "lists none" in refusal(release, "rows.csv", "store", **options)
        assert (files_of("store"), books()[0]) == ({}, 0)
    else:
        release("rows.csv", "warned", **options)
        assert "lists none" in caplog.text
    assert "2 of 2 users" in refusal(release, "rows.csv", "store", **options, max_unlisted=0.5)
    release("rows.csv", "store", **options, max_unlisted=1, strict=True)
    assert Store("store").users().to_pylist() == ["7", "8"]


@pytest.mark.parametrize("share", [-0.1, 5, "1%"])
def test_a_limit_is_a_share(share):
    assert "share from 0 to 1" in refusal(
        table, "rows.csv", "s", users="roster.csv", max_unlisted=share
    )


@through(command, table)
def test_a_higher_budget_holds_only_with_a_release_that_stays_charged(release):
    release("rows.csv", "one", 1, ledger="ledger", budget=2)
    refusal(release, "rows.csv", "two", 3, ledger="ledger", budget=300, max_items=1)
    assert books() == (1, 2)
    assert "budget of 2" in refusal(release, "rows.csv", "two", 3, ledger="ledger")
    release("rows.csv", "two", 3, ledger="ledger", budget=300)
    assert books() == (4, 300)


def test_a_higher_budget_does_not_serve_others_while_its_job_may_fail(tmp_path):
    def account(budget):
        return ledger.account("ledger", budget, Plan(1), store=str(tmp_path / "store"))

    account(1).charge().begin_publishing("store")
    account(300).charge()
    with pytest.raises(DpsetError, match="budget of 1"):
        account(None).charge()


@through()
def test_a_lower_budget_holds_although_it_refuses_its_job(release):
    for _ in range(2):
        assert "budget of 3" in refusal(release, "rows.csv", "store", 4, ledger="ledger", budget=3)
    assert (books(), len(ledger.read("ledger"))) == ((0, 3), 1)
    assert "budget of 3" in refusal(release, "rows.csv", "store", 4, ledger="ledger")


def test_a_dry_run_notes_no_budget():
    refusal(command, "rows.csv", "store", 4, ledger="ledger", budget=3, dry_run=True)
    assert not Path("ledger").exists()


def test_the_golden_ledger_opens_and_takes_another_release():
    shutil.copytree(ROOT / "protos/vectors/ledger-v1", "ledger")
    assert books() == (5, 10)
    table("rows.csv", "store", 5, ledger="ledger")
    assert "budget of 10" in refusal(table, "rows.csv", "other", 1, ledger="ledger")


def test_two_releases_of_one_pipeline_are_refused_before_either_is_charged():
    rows = pipeline() | ReadPairs("rows.csv")
    _ = rows | "one" >> EncodeSets(Plan(2), ledger="ledger", budget=3)
    with pytest.raises(DpsetError, match="budget of 3"):
        _ = rows | "two" >> EncodeSets(Plan(2), ledger="./ledger/")
    assert not Path("ledger").exists()


@through()
def test_a_tilde_is_the_home_folder(release):
    Path("home").mkdir()
    assert main(["keygen", "~/key"]) == 0
    release("rows.csv", "~/store", ledger="~/ledger", key="~/key")
    assert Store("~/store", key="~/key").contains("1", "a")
    assert (sorted(os.listdir("home")), Path("~").exists()) == (["key", "ledger", "store"], False)


def test_a_ledger_under_a_literal_tilde_is_not_started_afresh(caplog):
    table("rows.csv", "one", 2, ledger="./~/ledger", budget=3)
    assert "budget of 3" in refusal(table, "rows.csv", "two", 2, ledger="~/ledger")
    assert "move it to" in caplog.text
    Path("home/ledger").mkdir(parents=True)
    assert "would not count" in refusal(table, "rows.csv", "two", 2, ledger="~/ledger")


@through()
@pytest.mark.parametrize("mode", ["append", "overwrite"])
def test_each_safeguard_that_is_dropped_is_named(release, mode, key_file, caplog):
    Path("roster.csv").write_text("user\n1\n2\n")
    key = {"key": str(key_file)}
    release("rows.csv", "store", 3, ledger="books", users="roster.csv", max_items=5, **key)
    assert b"books" not in Path("store/_manifest.json").read_bytes()
    again = {mode: True, **(key if mode == "append" else {})}
    dropped = f"a ledger, a roster, `max_items=`{', a master key' * (mode != 'append')}, which this"
    dropped += " release drops; and with an epsilon of 3, which this release raises"
    assert dropped in refusal(release, "late.csv", "store", 10, strict=True, **again)
    release("late.csv", "store", 10, **again)
    assert dropped in caplog.text


@through(command, transforms, table)
def test_an_empty_store_keeps_its_key(release, key_file):
    Path("none.csv").write_text("user,item\n")
    release("none.csv", "store", key=str(key_file))
    assert "same master key" in refusal(release, "rows.csv", "store", append=True)
    release("rows.csv", "store", append=True, key=str(key_file), strict=True)
    assert len(Store("store")) == 2


@through()
def test_an_append_with_a_roster_says_how_many_rows_it_loses(release, caplog):
    release("rows.csv", "store", users="roster.csv")
    options = {"users": "roster.csv", "append": True}
    assert "loses 3 row(s)" in refusal(release, "late.csv", "store", strict=True, **options)
    release("late.csv", "store", **options)
    assert "loses 3 row(s)" in caplog.text


@pytest.mark.parametrize("change", ["append", "overwrite", "erase"])
def test_rewritten_files_keep_their_mode_and_group(change):
    group = 4321 if os.geteuid() == 0 else os.getgroups()[-1]
    os.mkdir("store")
    os.chown("store", -1, group)
    os.chmod("store", 0o2770)
    table("rows.csv", "store")
    for file in Path("store").iterdir():
        file.chmod(0o640)
    remove_users("store", ["1"]) if change == "erase" else table(
        "late.csv", "store", **{change: True}
    )
    found = [file.stat() for file in Path("store").iterdir()]
    assert {(stat.S_IMODE(each.st_mode), each.st_gid) for each in found} == {(0o640, group)}


def test_the_check_of_paths_grows_with_their_number_and_not_its_square(monkeypatch):
    compared = []
    monkeypatch.setattr(roles, "_overlap", lambda *pair: compared.append(pair))
    inputs = [roles.JobPath("input", roles.Role.INPUT, f"{n}.csv") for n in range(1000)]
    roles.check_paths([*inputs, roles.JobPath("output", roles.Role.NEW_STORE, "store")], inputs)
    assert len(compared) == 4000


def test_a_local_path_on_dataflow(caplog):
    class DataflowRunner(beam.runners.runner.PipelineRunner):
        """Only the name matters, and tests/runners builds the real one."""

    p = pipeline()
    p.runner = DataflowRunner()
    records = p | ReadPairs("rows.csv") | EncodeSets(SURE)
    assert "unless you put it there" in caplog.text
    with pytest.raises(DpsetError, match="lost with it"):
        _ = records | WriteEncodings("store")


@through(command, table)
def test_pools_drop_a_roster_and_a_mistyped_ledger_drops_the_old_one(release):
    Path("roster.csv").write_text("user\n1\n2\n")
    release("rows.csv", "store", 3, users="roster.csv", ledger="books")
    again = {"overwrite": True, "strict": True}
    assert "a roster" in refusal(release, "rows.csv", "store", 3, pools=2, ledger="books", **again)
    again |= {"users": "roster.csv"}
    assert "no release yet" in refusal(release, "rows.csv", "store", 3, ledger="boks", **again)
    release("rows.csv", "elsewhere", 3, ledger="other")
    assert "no release yet" in refusal(release, "rows.csv", "store", 3, ledger="other", **again)
    cut = {"max_items": 1, "truncate": True, "ledger": "books"}
    assert "doubles epsilon" in refusal(release, "rows.csv", "store", 3, **cut, **again)
    release("rows.csv", "store", 3, ledger="books", **again)


@through(command, transforms, table)
@pytest.mark.parametrize("everyone", [{"users": "roster.csv"}, {"pools": 2}], ids=str)
def test_strict_keeps_an_input_with_no_row_from_replacing_a_store(release, everyone, caplog):
    table("rows.csv", "store", 18, **everyone)
    Path("blank.csv").write_text("user,item\n1,\n2,\n")
    options = {"epsilon": 18, "overwrite": True, **everyone}
    assert "has no row" in refusal(release, "blank.csv", "store", strict=True, **options)
    assert Store("store").contains("1", "a")
    release("blank.csv", "store", **options)
    assert "has no row" in caplog.text


def test_a_no_that_is_text_is_not_taken_for_a_yes():
    assert "counts as true" in refusal(table, "rows.csv", "store", overwrite="False")
    with pytest.raises(DpsetError, match="counts as true"):
        EncodeSets(SURE, allow_repeated_release="no")
