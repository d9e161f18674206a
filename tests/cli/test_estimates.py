"""`dpset count`, `features` and `audience`."""

import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from pyarrow import csv

from dpset_beam import Store
from dpset_beam._cli import main

COMMANDS = [
    "count store --items items.csv",
    "count store --all-of a b",
    "count store --any-of a b",
    "features store --items items.csv",
    "audience store --item a",
]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    rows = [f"u{user},{item}" for user in range(200) for item in "abcdefgh"[user % 8 :]]
    (folder / "rows.csv").write_text("\n".join(["user,item", *rows]))
    (folder / "items.csv").write_text("item\na\nb\n")
    listed = [f" u{user},{'xy'[user % 2]}" for user in range(150)]
    (folder / "users.csv").write_text("\n".join(["user,city", *listed, "u0,", ",x", "new,x"]))
    for name, flags in (
        ("store", ""),
        ("cut", "--max-items 2 --truncate"),
        ("pooled", "--pools 3"),
    ):
        line = f"encode {folder}/rows.csv --epsilon 3 --output {folder}/{name} {flags}"
        assert main(line.split()) == 0
    return folder


@pytest.fixture
def store(stores, tmp_path):
    shutil.copytree(stores, tmp_path, dirs_exist_ok=True)
    return Store(tmp_path / "store")


@pytest.mark.slow
def test_an_audience_is_ranked_cut_and_summed_up(dpset, store):
    whole = store.audience("d")
    outcome = dpset("audience store --item ' d' --output all.parquet")
    assert pq.read_table("all.parquet").to_pylist() == whole.to_pylist()
    assert not outcome.err

    said = dpset("audience --encodings store --item d --top 30 --output top.csv").out
    assert csv.read_csv("top.csv")["user"].to_pylist() == whole["user"][:30].to_pylist()
    assert f"30 users, of whom about {sum(whole['probability'][:30].to_pylist()):.0f} (" in said

    dpset("audience store --item d --min-probability 50% --output likely.csv")
    assert len(csv.read_csv("likely.csv")) == len(store.audience("d", min_probability=0.5))
    assert "nobody" in dpset("audience store --item z --min-probability 1 --output no.csv").out
    assert csv.read_csv("no.csv").column_names == ["user", "probability"]


def test_a_joint_count_is_one_row_also_from_an_export(dpset, store):
    dpset("export store --format delimited --output export")
    for source in ("store", "export"):
        assert not dpset(f"count {source} --all-of b --all-of c --output both.csv").err
        (row,) = csv.read_csv("both.csv").to_pylist()
        assert row == pytest.approx(store.joint_count(["b", "c"]).to_pylist()[0])


@pytest.mark.parametrize("source", ["store", "pooled"])
@pytest.mark.parametrize(
    ("question", "ask"),
    [
        ("count --items items.csv --by city", lambda s, **who: s.counts(["a", "b"], **who)),
        ("count --all-of c d --by city", lambda s, **who: s.joint_count(["c", "d"], **who)),
        ("count --any-of c d --by city", lambda s, **who: s.any_count(["c", "d"], **who)),
        ("audience --item d", lambda s, users, by: s.audience("d", users=users)),
        ("features --items items.csv", lambda s, users, by: s.features(["a", "b"], users=users)),
    ],
    ids=["counts", "all", "any", "audience", "features"],
)
@pytest.mark.slow
def test_a_list_of_users_gives_what_the_store_does(dpset, store, source, question, ask):
    command, flags = question.split(" ", 1)
    outcome = dpset(f"{command} {source} {flags} --users users.csv --output out.parquet")
    listed = pd.read_csv("users.csv")
    expected = ask(Store(source), users=listed["user"], by=listed["city"]).to_pandas()
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), expected)
    assert outcome.err.count("1 of the 151 listed users have no record") == (source == "store")
    assert outcome.err.count("skipped 1 row") == 1
    assert f"{150 + (source == 'pooled')} users" in outcome.out


def test_an_export_of_pools_needs_a_list_too(dpset, store):
    dpset("export pooled --format delimited --output export")
    assert "--users" in dpset("count export --any-of a --output c.csv", status=1).err
    assert "151 users" in dpset("count export --any-of a --users users.csv --output c.csv").out


def test_a_count_says_how_many_stand_out_and_top_lists_them(dpset, store):
    Path("many.csv").write_text("\n".join(["item", *"efgh", *map(str, range(96))]))
    real = store.counts(csv.read_csv("many.csv")["item"], top=100)
    assert f"{len(real)} of 100 counts" in dpset("count store --items many.csv --output c.csv").out
    assert csv.read_csv("c.csv").column_names == ["item", "estimate", "low", "high"]
    dpset("count store --items many.csv --top 3 --output top.parquet")
    assert pq.read_table("top.parquet").to_pylist() == real[:3].to_pylist()


def test_a_second_item_for_an_audience_is_not_passed_over_in_silence(dpset, store):
    assert (
        "--item was given 2 times" in dpset("audience store --item a --item d --output a.csv").err
    )


def test_raw_rows_as_a_catalogue_warn_once_and_keep_their_rows(dpset, store):
    err = dpset("count store --items rows.csv --output counts.parquet").err
    assert err.count("900 items has only 8 distinct") == 1
    items = csv.read_csv("rows.csv")["item"]
    assert pq.read_table("counts.parquet").to_pylist() == store.counts(items).to_pylist()


@pytest.mark.parametrize("command", COMMANDS)
def test_a_truncating_store_warns_once_and_a_dry_run_writes_nothing(dpset, store, command):
    assert "Dry run" in dpset(f"{command} --output out.parquet --dry-run").out
    assert not Path("out.parquet").exists()
    err = dpset(f"{command.replace('store', 'cut')} --output out.parquet").err
    assert err.count("truncation") == 1


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("audience store --item ''", 1, "blank"),
        ("audience store --item a --top 0", 1, "1 or more"),
        ("audience store --item a --min-probability 50", 1, "from 0 to 1"),
        ("count store --all-of a ' '", 1, "blank"),
        ("count store --all-of a --items items.csv", 2, "not allowed"),
        ("count store --all-of a --any-of b", 2, "not allowed"),
        ("count store --any-of a b --top 3", 1, "--top ranks"),
        ("count store --items items.csv --top 0", 1, "1 or more"),
        ("count store --items items.csv --by city", 1, "--users FILE"),
        ("count store --items items.csv --users ''", 1, "--users is empty"),
        ("count store --items items.csv --users users.csv --by town", 1, "with --by"),
        ("count store --items items.csv --users users.csv --by user", 1, "same column"),
        ("count store --items items.csv --users out.csv", 1, "would replace"),
        ("count pooled --items items.csv --dry-run", 1, "list them with --users"),
        ("audience pooled --item a", 1, "list them with --users"),
        ("count store", 2, "--items --all-of"),
    ],
)
def test_slips_are_refused(dpset, store, command, status, message):
    assert message in dpset(f"{command} --output out.csv", status=status).err
    assert not Path("out.csv").exists()


def test_items_with_commas_between_them_warn(dpset, store):
    assert "comma" in dpset("count store --any-of a,b --output any.csv --dry-run").err


def test_a_blank_row_of_a_catalogue_is_named_since_features_go_by_position(dpset, store):
    Path("items.csv").write_text("item,name\na,A\n,gone\nb,B\n")
    assert "move up" in dpset("features store --items items.csv --output f.parquet").err


def test_what_an_export_cannot_say_is_said(dpset, store):
    assert not dpset("export store --format delimited --output all").err
    assert "truncate" in dpset("export cut --format delimited --output all").err
    assert "give the store's own folder" in dpset("query all u1 a", status=1).err
    Path("all").write_bytes(b"")
    assert "holds no records" in dpset("count all --any-of a --output c.csv").err
