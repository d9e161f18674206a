import hashlib
import json

import pytest

from dpset_beam import DpsetError, Plan, _filesystem
from dpset_beam._release import ledger
from dpset_beam._release.ledger import storage
from tests.emulators import KINDS, on
from tests.support import ROOT, exists


@pytest.fixture
def encode(root):
    _filesystem.write(f"{root}/in.csv", b"user,item\nann,tea\nann,jam\n")
    return f"encode {root}/in.csv --ledger {root}/ledger --budget 3"


def report(dpset, root):
    return json.loads(dpset(f"ledger {root}/ledger --json").out)


@on(*KINDS)
def test_releases_are_recorded_until_the_budget_is_spent(dpset, root, encode):
    dpset(f"{encode} --epsilon 1 --max-items 1 --truncate --output {root}/one")
    dpset(f"{encode} --epsilon 1 --output {root}/two --dry-run")
    for flags in ("", "--dry-run"):
        refusal = dpset(f"{encode} --epsilon 1.5 --output {root}/two {flags}", 1).err
        assert "would pass the budget of 3" in refusal
    assert not exists(f"{root}/two")

    digest = hashlib.sha256(_filesystem.read(f"{root}/one/_manifest.json")).hexdigest()
    found = report(dpset, root)
    (entry,) = found.pop("entries")
    assert found.items() >= {"spent": 2, "budget": 3, "unit": "pair"}.items()
    assert (entry["inputs"], entry["stores"]) == ([f"{root}/in.csv"], {f"{root}/one": digest})
    printed = dpset(f"ledger {root}/ledger").out
    for fact in (entry["time"], digest, "truncate=True", "Spent ε = 2 on 1 release", "1 is left"):
        assert fact in printed


@on("local", "s3")
def test_a_job_that_fails_before_its_commit_is_refunded(dpset, root, encode):
    dpset(f"{encode} --epsilon 3 --max-items 1 --output {root}/store", 1)
    assert [entry["state"] for entry in report(dpset, root)["entries"]] == ["refunded"]
    dpset(f"{encode} --epsilon 3 --output {root}/store")
    assert report(dpset, root)["spent"] == 3


@on("local")
def test_a_job_that_fails_in_its_commit_stays_charged(dpset, root, encode, monkeypatch):
    begin = ledger.Charge.begin_publishing
    monkeypatch.setattr(ledger.Charge, "begin_publishing", lambda *given: begin(*given) or 1 / 0)
    dpset(f"{encode} --epsilon 3 --output {root}/store", 1)
    assert report(dpset, root)["spent"] == 3


def test_a_wrong_folder_never_shows_a_total(dpset, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "in.csv").touch()
    for folder, fault in {"typo": "no ledger", "data": "not a ledger", "''": "is empty"}.items():
        assert fault in dpset(f"ledger {folder} --json", 1).err


@on("local", "s3")
def test_only_the_owner_changes_the_budget(dpset, root, caplog):
    books = f"{root}/ledger"
    assert "3 is left" in dpset(f"ledger {books} --create --budget 3").out
    assert "already holds a ledger" in dpset(f"ledger {books} --create --budget 9", 1).err
    for budget, fault in (9, "budget of 3"), (None, "budget of 3"), (1, "budget of 1"):
        job = ledger.account(books, budget, Plan(4))
        for use in job.check, job.charge:
            with pytest.raises(DpsetError, match=fault):
                use()
    assert "cannot raise this ledger's budget" in caplog.text
    ledger.account(books, 1, Plan(1)).charge()
    assert "Of the budget of 5, 4 is left" in dpset(f"ledger {books} --set-budget 5").out
    ledger.account(books, None, Plan(4)).charge()
    assert [entry["budget"] for entry in report(dpset, root)["entries"]] == [3, 1, 5, None]
    assert "Of the budget of 0, 0 is left" in dpset(f"ledger {books} --set-budget 0").out


def test_senseless_changes_are_refused(dpset, tmp_path):
    for flags in "--create", "--budget 3", "--unit event", "--set-budget 3 --refund a":
        dpset(f"ledger new {flags}", 2)
    for flags in "--create --budget nan", "--set-budget 3", "--refund a":
        dpset(f"ledger new {flags}", 1)
    assert not list(tmp_path.iterdir())
    own_sink = ledger.account("old", None, Plan(1)).charge()
    begun = ledger.account("old", None, Plan(1), store="store").charge()
    begun.begin_publishing("store")
    faults = {
        "--set-budget 3": "started by a job",
        "--create --budget 3": "already holds",
        "--refund ''": "no entry",
        f"--refund {own_sink.id}": "any sink",
        f"--refund {begun.id}": "had begun to publish",
    }
    for flags, fault in faults.items():
        assert fault in dpset(f"ledger old {flags}", 1).err


def test_a_write_clears_what_kills_have_left(dpset, tmp_path):
    dpset("ledger books --create --budget 3")
    (tmp_path / "books" / f".{'a' * 32}.partial").write_text("half of a file")
    dpset("ledger books --set-budget 4")
    assert sorted(_filesystem.children("books")) == [ledger.ENTRIES, ledger.MARKER]


def test_the_totals_are_stated_in_words(dpset):
    for size in 5, 7:
        ledger.account("books", None, Plan(1, max_items=size)).charge()
    printed = dpset("ledger books").out
    assert "ε = 2 for each (user, item) pair" in printed
    assert "whole sets of up to 5 items are protected at ε = 24" in printed
    ledger.account("books", None, Plan(1)).charge()
    assert "No one ε protects a whole user" in dpset("ledger books").out


@pytest.mark.parametrize(
    ("version", "unit", "pairs", "events", "budget"),
    [(1, "pair", 5, 5, 10), (2, "event", 12.12, 6.56, 7)],
)
def test_the_golden_ledgers_open_and_keep_their_bytes(dpset, version, unit, pairs, events, budget):
    golden = ROOT / "protos" / "vectors" / f"ledger-v{version}"
    found = json.loads(dpset(f"ledger {golden} --json").out)
    totals = [found[name] for name in ("unit", "spent_per_pair", "spent_per_event", "budget")]
    assert totals == [unit, pairs, events, budget]
    assert storage._to_bytes(ledger.read(str(golden))) == (golden / ledger.ENTRIES).read_bytes()
    assert f"ε = {pairs} for each (user, item) pair" in dpset(f"ledger {golden}").out
