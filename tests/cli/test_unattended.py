"""What a scheduler needs of the command: results as JSON, and safe interrupts."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pytest

from dpset_beam import Plan, encode_table
from dpset_beam._cli.jobs import beam_options, outcome
from dpset_beam._filesystem.publishing import staging
from dpset_beam._release import committing
from dpset_beam._store.writer import Writer

ENCODE = "encode in.csv --output store --epsilon 3 --json"


@pytest.fixture
def result(dpset):
    Path("in.csv").write_text("user,item\nann,tea\nbob,jam\nbob,\n")
    return lambda line, status=0: json.loads(dpset(line, status).out)


def test_a_release_and_its_retries(result):
    paying = f"{ENCODE} --ledger ledger --budget 5"
    assert result(f"{paying} --dry-run")["status"] == "checked"
    first = result(f"{paying} --skip-existing")
    assert first.pop("counts")["users_encoded"] == 2
    started, skipped = first.pop("warnings")
    assert "so this job starts one" in started
    assert skipped == "skipped 1 row with a missing user or item"
    assert first == {
        "status": "published",
        "store": "store",
        "epsilon_charged": 3,
        "epsilon_left": 2,
        "private_fields": ["counts", "warnings", "error"],
    }
    again = result(f"{paying} --skip-existing")
    assert again == first | {
        "status": "skipped",
        "epsilon_charged": 0,
        "counts": {},
        "warnings": [],
    }
    Path("out.csv").write_text("user\nann\n")
    removal = result("remove store --users out.csv --json")
    assert (removal["status"], removal["store"], removal["stores"]) == (
        "removed",
        "store",
        ["store"],
    )
    assert removal["counts"]["users_removed"] == 1
    assert result("remove typo --users out.csv --json", 1)["error"]["kind"] == "store"
    absent = result("remove store --users out.csv --json --strict", 1)["error"]
    assert (absent["kind"], absent["published"]) == ("strict", False)
    assert result(ENCODE, 1)["error"]["kind"] == "store_exists"


@pytest.mark.parametrize(
    ("flags", "status", "kind"),
    [
        ("--ledger ledger --budget 1", 1, "budget"),
        ("--ledger in.csv/ledger", 1, "io"),
        ("--key-file typo.key", 1, "key"),
        ("--max-items 0", 1, "options"),
        ("--user-column typo", 1, "input"),
        ("--users in.csv --typo", 2, "usage"),
        ("--skip-existing --overwrite", 2, "usage"),
        ("--exclude-users a.csv --exclude-users b.csv", 2, "usage"),
    ],
)
def test_a_failure_has_a_kind(result, flags, status, kind):
    found = result(f"{ENCODE} {flags}", status)
    assert (found["status"], found["error"]["kind"]) == ("failed", kind)
    assert found["error"]["published"] is False
    assert found["error"]["message"]


@pytest.mark.parametrize(
    ("users", "whole"),
    [(["ann"], "sets of up to 5 items are protected at ε = 30."), (None, "No one ε protects")],
)
def test_inspect_states_the_unit(dpset, users, whole):
    encode_table(pa.table({"user": ["ann"], "item": [1]}), Plan(3, max_items=5), "s", users=users)
    printed = dpset("inspect s").out
    assert "ε = 3 for each (user, item) pair." in printed
    assert whole in printed


def test_a_remote_workers_error_keeps_its_kind():
    text = "Traceback:\n  File x\ndpset_beam._errors.BudgetError: no\n\tat org.apache.beam"
    assert outcome._kind(RuntimeError(text)) == "budget"
    assert outcome._kind(RuntimeError("lost")) == "other"


def test_an_interrupt_after_the_commit_says_so(dpset, result, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("dpset_beam._cli.jobs.job.MetricsFilter", interrupt)
    stopped = dpset(f"{ENCODE} --ledger ledger", 130)
    assert "interrupted. The store store is published" in stopped.err
    found = json.loads(stopped.out)
    assert (found["error"]["kind"], found["error"]["published"]) == ("interrupted", True)
    assert found["epsilon_charged"] == 3


@pytest.mark.parametrize("can_remove", [True, False])
def test_a_refund_discards_what_a_remote_job_has_staged(result, monkeypatch, can_remove):
    monkeypatch.setattr(beam_options, "is_embedded", lambda _: False)
    monkeypatch.setattr(Writer, "prepare", lambda *_: 1 / 0)
    if not can_remove:
        monkeypatch.setattr(staging, "remove", list)
    found = result(f"{ENCODE} --ledger ledger", 1)
    assert (found["epsilon_charged"], found["error"]["published"]) == (0, False)
    assert Path(".store.staging").exists() != can_remove
    assert ("delete them" in found["warnings"][-1]) != can_remove


def test_a_killed_job_is_refunded_by_its_id(dpset, result, monkeypatch):
    dpset("ledger ledger --create --budget 3")
    with monkeypatch.context() as killed:
        killed.setattr(Writer, "prepare", lambda *_: 1 / 0)
        killed.setattr(committing, "discard", lambda *_: None)
        killed.setattr("dpset_beam._release.ledger.Account.refund", lambda _: False)
        dpset(f"{ENCODE} --ledger ledger", 1)
    advice = result(f"{ENCODE} --ledger ledger", 1)["error"]["message"].split("`")[1]
    assert Path(".store.staging").exists()
    for _ in range(2):
        assert "3 is left" in dpset(advice.removeprefix("dpset")).out
    assert not Path(".store.staging").exists()


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks each run")
def test_thirty_signalled_runs_release_each_store_once(tmp_path):
    script = Path(__file__).with_name("scheduled.py")
    done = subprocess.run(
        [sys.executable, "-P", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
