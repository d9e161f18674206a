"""No path on a command line may publish private data or lose data."""

import os
import shutil
from pathlib import Path

import pytest

from dpset_beam import Store
from tests.support import KEY, files_of, records_of, write_store

ENCODE = "encode visits.csv --epsilon 30"
DECODE = "decode --encodings store"


@pytest.fixture(autouse=True)
def _files(tmp_path):
    write_store(tmp_path / "store", records_of({"ada": ["a"]}))
    write_store(tmp_path / "other", records_of({"ada": ["a"]}))
    for folder in ("q", "lists", "linked", "store/_raw", "shards"):
        (tmp_path / folder).mkdir()
    for name in ("visits.csv", "q/day.csv", "store/_raw/visits.csv"):
        (tmp_path / name).write_text("user,item\nada,a\n")
    (tmp_path / "items.csv").write_text("item\na\n")
    (tmp_path / "lists/users.csv").write_text("user\nada\n")
    (tmp_path / "lists/master.key").write_text(KEY.hex())
    (tmp_path / "shards/dpset-00000-of-00001.parquet").write_text("")
    (tmp_path / "alias").symlink_to("store")
    (tmp_path / "q-alias").symlink_to("q")
    (tmp_path / "linked/day.csv").symlink_to("../store/_raw/visits.csv")
    (tmp_path / "other/_way-out").symlink_to("../q")
    os.link(tmp_path / "visits.csv", tmp_path / "twin.csv")


def refusal(dpset, line):
    before = files_of(".")
    (error,) = dpset(line, status=1).err.splitlines()
    assert files_of(".") == before
    return error


@pytest.mark.parametrize("empty", ["''", "' '"])
@pytest.mark.parametrize(
    "line",
    [
        f"{ENCODE} --output new --users {{}}",
        f"{ENCODE} --output {{}} --overwrite",
        f"{ENCODE} --output new --rejects {{}}",
        f"{ENCODE} --output new --key-file {{}}",
        f"{ENCODE} --output new --key-env {{}}",
        f"{ENCODE} {{}} --output new",
        "decode visits.csv --encodings {} --output a.csv",
        f"{DECODE} visits.csv --output {{}}",
        "count store --items {} --output c.csv",
        "features {} --items items.csv --output f.parquet",
        "evaluate visits.csv --encodings {}",
        "export store --format delimited --output {}",
        "inspect {}",
        "query {} ada a",
        "keygen {}",
    ],
)
def test_an_empty_path_never_means_the_working_directory(dpset, line, empty):
    assert "empty" in refusal(dpset, line.format(empty))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("encode store/_raw --epsilon 1 --output store --overwrite", "lies inside"),
        ("encode 'store/_raw/*.csv' --epsilon 1 --output alias --overwrite", "lies inside"),
        ("encode linked --epsilon 1 --output store --overwrite", "lies inside"),
        ("encode other/_way-out --epsilon 1 --output other --overwrite", "lies inside"),
        ("encode q --epsilon 1 --output q --overwrite", "lies inside"),
        (f"{ENCODE} --output store --overwrite --rejects alias/_r.jsonl", "lies inside"),
        (f"{ENCODE} --output new --key-file new/.key", "lies inside"),
        (f"{ENCODE} --output other/_inner", "lies inside"),
        (f"{ENCODE} --output new --rejects other/_r.jsonl", "lies inside"),
        (f"{DECODE} visits.csv --output other/_answers.csv", "lies inside"),
        (f"{DECODE} store/_raw --output a.csv", "lies inside"),
        ("keygen store/.key", "lies inside"),
        ("export store --format delimited --output alias/_all", "lies inside"),
        (f"{DECODE} q --output q/answers/", "the next run would read it"),
        (f"{DECODE} q --output q-alias/answers.csv", "the next run would read it"),
        (f"{DECODE} 'q/*.csv' --output q/answers.csv", "the next run would read it"),
        (f"{DECODE} 'q/**/*.parquet' --output q/answers/", "the next run would read it"),
        (f"{DECODE} q --output a.csv --rejects q/bad.jsonl", "the next run would read it"),
        ("encode q --epsilon 1 --output q/store", "the next run would read it"),
        ("count store --items lists --output lists/counts.csv", "the next run would read it"),
        (f"{DECODE} visits.csv --output twin.csv", "would replace"),
        ("plan --epsilon 1 --data visits.csv --rejects twin.csv", "would replace"),
        (f"{DECODE} q --output q/day.csv", "would replace"),
        (f"{DECODE} visits.csv --output a.csv --rejects a.csv", "would replace"),
        (f"{DECODE} 'shards/*' --output shards/", "would replace"),
        (
            f"{ENCODE} --output new --key-file lists/master.key --rejects lists/master.key",
            "replace",
        ),
        ("count store --items items.csv --output items.csv", "would replace"),
        (f"{ENCODE} --output new --users lists --key-file lists/master.key", "must be public"),
        (f"{ENCODE} --output ../new --users .", "must be public"),
        (f"{ENCODE} --output new --users twin.csv", "must be public"),
        ("encode lists --epsilon 1 --output new --key-file lists/master.key", "keep the key"),
    ],
)
def test_a_harmful_overlap_is_refused(dpset, line, message):
    assert message in refusal(dpset, line)


@pytest.mark.parametrize(
    "line",
    [
        f"{DECODE} 'q/*.csv' --output q/answers.parquet",
        f"{DECODE} q --output q/_answers/",
        f"{DECODE} q/day.csv --output q/",
        "encode 'q/*.csv' --epsilon 1 --output q/store",
        f"{ENCODE} --output new --users lists/users.csv --key-file lists/master.key",
        f"{ENCODE} q visits.csv --output new",
    ],
)
def test_paths_that_only_lie_near_each_other_are_taken(dpset, line):
    shutil.rmtree("store/_raw")
    assert "Dry run" in dpset(f"{line} --dry-run").out


def test_a_store_can_be_its_own_roster(dpset):
    Path("visits.csv").write_text("user,item\neve,a\n")
    write_store(Path("kept").absolute(), records_of({"ada": ["a"]}))
    dpset(f"{ENCODE} --output kept --overwrite --users kept --max-unlisted 1")
    assert [record.user for record in Store("kept")] == ["ada"]


@pytest.mark.parametrize("dry_run", ["", "--dry-run"])
def test_rejects_never_replace_another_file(dpset, dry_run):
    Path("mine.csv").write_text("user,item\nu1,tea\n")
    Path("other.csv").write_text("user,item\nu2,jam\n")
    line = f"encode mine.csv --rejects other.csv --epsilon 3 --output made {dry_run}"
    assert "--rejects would replace" in dpset(line, 1).err
    assert Path("other.csv").read_text() == "user,item\nu2,jam\n"
    assert not Path("made").exists()
