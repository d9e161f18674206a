import hashlib
import json

import pytest

from dpset_beam import _filesystem
from dpset_beam._release import ledger
from tests.emulators import KINDS, on
from tests.support import exists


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
