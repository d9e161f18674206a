from pathlib import Path

import apache_beam as beam
import pytest

from dpset_beam import (
    DpsetError,
    EncodeSets,
    Plan,
    Store,
    WriteEncodings,
    encode_table,
    remove_users,
)
from dpset_beam._store.erasure import Eraser
from tests.support import records_of, write_store


def users_of(store):
    return sorted(Store(store).users().to_pylist())


def test_an_exact_match_comes_first_where_the_cleaning_is_unknown(dpset, tmp_path):
    write_store(tmp_path / "store", records_of(dict.fromkeys(["bob", "bob ", "eve"], ())), 4)
    Path("gone.jsonl").write_text('{"user": "bob "}\n{"user": " eve"}\n{"user": " "}\n')
    assert "would remove 2 users" in dpset("remove store --users gone.jsonl --dry-run").out
    assert "Removed 2 users" in dpset("remove store --users gone.jsonl").out
    assert users_of("store") == ["bob"]


def test_several_stores_and_a_list_that_none_of_them_has(dpset, tmp_path):
    for name, users in {"one": ["u1", "u2"], "two": ["u1"], "three": ["u3"]}.items():
        write_store(tmp_path / name, records_of(dict.fromkeys(users, ())))
    Path("gone.csv").write_text("user\nu1\n")
    assert "not a complete store" in dpset("remove one typo --users gone.csv", 1).err
    done = dpset(line := "remove one two three two --users gone.csv --strict")
    assert [row.split()[1] for row in done.out.splitlines()] == ["1", "1", "0"]
    assert list(map(users_of, ["one", "two", "three"])) == [["u2"], [], ["u3"]]
    assert "--strict stops at this warning: found no record" in dpset(line, 1).err
    assert "no record for 1 listed" in dpset("remove one --users gone.csv --strict", 1).err
    with pytest.raises(DpsetError, match="none of the users"):
        remove_users("one", ["u1"], strict=True)


def release(store, users, plan=None, **options):
    encode_table({"user": users, "item": ["tea"] * len(users)}, plan or Plan(3), store, **options)


@pytest.mark.parametrize("strict", ["", "--strict"])
@pytest.mark.parametrize("listed", [["u1", "u9", ""], ["u9"], [], ["u1", "u2"], ["1.0", "2.0"]])
def test_a_dry_run_reports_what_the_real_run_does(dpset, listed, strict):
    release("store", ["u1", "u2"])
    Path("gone.csv").write_text("user,why\n" + "".join(f"{user},asked\n" for user in listed))
    line, status = (
        f"remove store --users gone.csv {strict}",
        int(strict > "" and "u1" not in listed),
    )
    dry = dpset(f"{line} --dry-run", status)
    assert users_of("store") == ["u1", "u2"]
    said = dry.err.replace("would hold", "holds").splitlines()
    assert said == dpset(line, status).err.splitlines()
    assert said


@pytest.mark.parametrize("dry_run", ["", "--dry-run"])
def test_a_pooled_store_does_not_keep_the_users_in_the_others(dpset, dry_run):
    release("pooled", ["u1", "u2"], Plan(3, pools=2))
    release("plain", ["u1", "u2"])
    Path("gone.txt").write_text("u1\n")
    outcome = dpset(f"remove pooled plain --users gone.txt {dry_run}", 1)
    assert "1 user from plain" in outcome.out
    assert "pooled is pooled" in outcome.err
    assert users_of("plain") == (["u1", "u2"] if dry_run else ["u2"])


def test_a_padded_id_that_an_exact_store_lacks(dpset, caplog):
    with beam.Pipeline("FnApiRunner") as pipeline:
        rows = pipeline | beam.Create([("u1", "tea"), ("u2 ", "tea"), ("u3", "tea")])
        _ = rows | EncodeSets(Plan(3)) | WriteEncodings("store")
    Path("gone.txt").write_text("u1 \nu3\n")
    for flags in "--dry-run", "--strict":
        said = dpset(f"remove store --users gone.txt {flags}", int(flags == "--strict")).err
        assert "spaces around them and no record" in said
    with pytest.raises(DpsetError, match="spaces around them and no record"):
        remove_users("store", ["u1 ", "u3"], strict=True)
    assert remove_users("store", ["u2 "], strict=True).removed == 1
    assert users_of("store") == ["u1", "u3"]


@pytest.mark.parametrize("step", ["stage", "commit"])
def test_a_removal_that_loses_to_an_append_starts_again(dpset, monkeypatch, step):
    release("store", ["u1", "u2"])
    original = getattr(Eraser, step)

    def after_an_append(*arguments):
        monkeypatch.setattr(Eraser, step, original)
        release("store", ["u3", "u4"], append=True)
        return original(*arguments)

    monkeypatch.setattr(Eraser, step, after_an_append)
    Path("gone.txt").write_text("u1\nu3\n")
    assert "Removed 2 users" in dpset("remove store --users gone.txt --strict").out
    assert users_of("store") == ["u2", "u4"]
    assert sorted(path.name for path in Path().iterdir()) == ["gone.txt", "store"]
