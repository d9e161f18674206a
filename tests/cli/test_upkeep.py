"""Releases over time: the store's facts, the ledger, new users, erasure and the limits."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

import dpset_beam
from dpset_beam import Store, _filesystem
from tests.emulators import on
from tests.support import ROOT, files_of

ENCODE = "encode visits.csv --epsilon 3 --output store"


@pytest.fixture(autouse=True)
def _files(tmp_path):
    (tmp_path / "visits.csv").write_text("user,item\nada,a\nada,b\nbo,a\ncy,a\n")
    (tmp_path / "later.csv").write_text("user,item\nada,c\neve,a\n")
    (tmp_path / "users.csv").write_text("user\n ada\nbo\nzed\n")


def shown(dpset, store):
    lines = dpset(f"inspect {store}").out.splitlines()
    return dict(map(str.strip, line.rsplit("  ", 1)) for line in lines if line.startswith("  "))


def test_inspect_shows_how_a_store_was_made(dpset):
    dpset(f"{ENCODE} --max-items 1 --truncate --users users.csv")
    facts = {"max items": "1", "truncates": "yes", "roster": "yes", "ids": "trimmed"}
    assert shown(dpset, "store").items() >= facts.items()
    assert "twice the epsilon" in dpset("inspect store").out
    (release,) = json.loads(dpset("inspect store --json").out)["releases"]
    assert release["package_version"] == dpset_beam.__version__
    older = shown(dpset, ROOT / "protos/vectors/v1/store")
    assert {older[name] for name in facts} == {"unknown"}


def test_inspect_names_files_that_would_be_published_with_the_store(dpset):
    dpset(ENCODE)
    Path("store/_SUCCESS").touch()
    assert dpset("inspect store").err == ""
    shutil.copy("visits.csv", "store/_r.jsonl")
    assert "_r.jsonl is not part of the store" in dpset("inspect store").err
    assert json.loads(dpset("inspect store --json").out)["stray_files"] == ["_r.jsonl"]


@on("local", "s3")
@pytest.mark.slow
def test_a_store_through_its_life(dpset, root):
    store, paying = f"{root}/store", f"--ledger {root}/ledger --budget 7"
    encode = f"encode --epsilon 3 --output {store} {paying}"
    dpset(f"{encode} visits.csv")
    first = Store(store).get("ada")
    (entry,) = json.loads(dpset(f"ledger {root}/ledger --json").out)["entries"]
    digest = hashlib.sha256(_filesystem.read(f"{store}/_manifest.json")).hexdigest()
    assert (entry["stores"], entry["inputs"]) == ({store: digest}, [str(Path.cwd() / "visits.csv")])

    dpset(f"{encode} visits.csv --overwrite --max-items 1", status=1)
    assert "would append to" in dpset(f"{encode} later.csv --append --dry-run").out
    said = dpset(f"{encode} later.csv --append").out
    assert ("Added 1 user " in said, "Passed over 1 user " in said) == (True, True)
    assert (len(Store(store)), Store(store).get("ada")) == (4, first)
    for extra in ("", "--dry-run"):
        assert "budget of 7" in dpset(f"{encode} later.csv --overwrite {extra}", status=1).err
    assert json.loads(dpset(f"ledger {root}/ledger --json").out)["spent"] == 6

    assert "would remove 2 users" in dpset(f"remove {store} --users users.csv --dry-run").out
    assert len(Store(store)) == 4
    done = dpset(f"remove --encodings {store} --users users.csv")
    assert ("Removed 2 users" in done.out, "no record for 1 listed" in done.err) == (True, True)
    assert Store(store).users().to_pylist() == ["cy", "eve"]


def test_users_are_erased_from_the_golden_store_without_its_key(dpset):
    shutil.copytree(ROOT / "protos/vectors/v1/store", "store")
    *others, gone = Store("store")
    Path("users.json").write_text(json.dumps({"user": gone.user}))
    dpset("remove store --users users.json")
    assert list(Store("store")) == others


@pytest.mark.parametrize("dry", ["", "--dry-run"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--users users.csv --max-unlisted 30%", "1 of 3 users are not on the roster"),
        ("--users many.csv --max-unlisted 30%", "3 of 3 users are not on the roster"),
        ("bad.jsonl --rejects r.jsonl --max-rejected 0.1", "1 of 6 rows are malformed"),
        ("bad.jsonl", "line 2"),
        ("--max-items 1", "more than 1 distinct"),
        ("--max-rejected 1%", "needs --rejects"),
        ("--max-unlisted 1%", "needs a roster"),
        ("--budget 1", "needs a ledger"),
        ("--ledger store/_ledger", "lies inside"),
        ("--ledger ''", "is empty"),
    ],
)
@pytest.mark.slow
def test_a_release_that_is_stopped_leaves_the_older_store(dpset, flags, message, dry):
    Path("bad.jsonl").write_text('{"user": "ada", "item": "a"}\n{"user": \n')
    Path("many.csv").write_text("user\n" + "\n".join(map(str, range(99))))
    dpset_beam.encode_table({"user": ["old"], "item": ["a"]}, dpset_beam.Plan(1), "store")
    before = files_of("store")
    assert message in dpset(f"{ENCODE} --overwrite {flags} {dry}", status=1).err
    assert files_of("store") == before
    assert not list(Path().glob(".*"))
    assert Path("r.jsonl").exists() == ("--rejects" in flags and not dry)


def test_a_release_within_its_limits_goes_ahead(dpset):
    dpset(f"{ENCODE} --users users.csv --max-unlisted 34% --rejects r.jsonl --max-rejected 0")
    assert len(Store("store")) == 3
    assert "did you mean 5%?" in dpset(f"{ENCODE} --max-rejected 5", status=2).err
