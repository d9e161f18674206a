import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from dpset_beam import (
    DpsetError,
    InputError,
    MasterKeyError,
    Plan,
    SetTooLargeError,
    Store,
    StoreError,
    encode_table,
)
from dpset_beam._release import ledger
from tests import data_sets
from tests.emulators import on
from tests.support import KEY, SURE, files_of, fits_rate

ROWS = {"user": [1.0, 1.0, 2.0, None, 3.0], "item": [" a ", "b", "a", "a", None]}
ONE = {"user": ["ada"], "item": ["a"]}


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pd.DataFrame,
        lambda rows: pd.DataFrame(rows).convert_dtypes().set_index("user"),
        lambda rows: pd.DataFrame(rows).astype("category").assign(other=[object()] * 5),
        pl.DataFrame,
        pa.table,
        pa.record_batch,
        lambda rows: pa.table(rows).to_reader(2),
        lambda rows: duckdb.from_arrow(pa.table(rows)),
    ],
)
def test_every_kind_of_table_gives_the_same_sets(tmp_path, make, caplog):
    store = encode_table(make(ROWS), SURE, tmp_path / "store")
    assert store.users().to_pylist() == ["1", "2"]
    assert store.decode([1, 1, 2, 2], ["a", "b", "a ", "a"]).true_count == 4
    assert "skipped 2 row(s)" in caplog.text


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_lists_of_items_and_named_columns(tmp_path, make):
    table = make({"Who": ["ada", "eve"], "basket": [["a", " b"], []]})
    store = encode_table(table, SURE, tmp_path / "s", user_column="Who", item_column="basket")
    assert store.decode(["ada", "ada", "eve"], ["a", "b", "a"]).to_pylist() == [True, True, None]


def test_a_pandas_column_may_mix_text_and_numbers(tmp_path):
    frame = pd.DataFrame({"user": [7, "7", "ada"], "item": [85123, "85123A ", 2**70]})
    store = encode_table(frame, SURE, tmp_path / "store")
    assert store.decode([7, 7, "ada"], ["85123", "85123A", 2**70]).true_count == 3


def test_a_roster_a_key_and_the_facts(tmp_path, key_file, caplog):
    plan = Plan(30, max_items=1, truncate=True)
    store = encode_table(ROWS, plan, tmp_path / "store", users=pd.Series([" 1", "9"]), key=key_file)
    assert store.users().to_pylist() == ["1", "9"]
    assert (store.max_items, store.truncate, store.roster) == (1, True, True)
    assert "left out 1 user(s)" in caplog.text
    assert "truncated 1 set(s)" in caplog.text
    assert Store(tmp_path / "store", key=KEY).decode([1, 1], ["a", "b"]).true_count >= 1
    with pytest.raises(MasterKeyError):
        Store(tmp_path / "store").contains(1, "a")


@pytest.mark.parametrize(
    ("table", "options", "error", "message"),
    [
        ([("ada", "a")], {}, InputError, "expected a table"),
        ("visits.csv", {}, InputError, "expected a table"),
        (pl.LazyFrame(ONE), {}, InputError, "collect"),
        (pl.Series(["a"]), {}, InputError, "not one column"),
        (pd.DataFrame(ONE), {"item_column": "page"}, InputError, "page"),
        (pd.DataFrame(ONE)[:0], {"item_column": "page"}, InputError, "page"),
        (ONE, {"user_column": "item"}, InputError, "same column"),
        ({"user": ["ada"], "item": [1.5]}, {}, InputError, "fraction"),
        ({"user": ["ada"], "item": []}, {}, InputError, "differ in length"),
        (ONE, {"users": {"user": ["ada"]}}, InputError, "pass one column"),
        (ONE, {"users": [" "]}, InputError, "missing"),
        (ONE, {"key": "store/.key"}, DpsetError, "lies inside"),
        (ONE, {"ledger": "store/_ledger"}, DpsetError, "lies inside"),
        (ONE, {"budget": 1}, DpsetError, "needs a ledger"),
        (ONE, {"append": True}, StoreError, "no store to append to"),
        (ROWS, {}, SetTooLargeError, "more than 1"),
    ],
)
def test_an_error_writes_nothing(tmp_path, monkeypatch, table, options, error, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(error, match=message):
        encode_table(table, Plan(3, max_items=1), "store", **options)
    assert not files_of(tmp_path)


@on("local", "s3")
def test_overwrite_append_and_the_ledger(root):
    store, paying = f"{root}/store", {"ledger": f"{root}/ledger", "budget": 9}
    first = encode_table(ONE, Plan(3), store, **paying).get("ada")
    with pytest.raises(StoreError, match="overwrite"):
        encode_table(ONE, Plan(3), store, **paying)
    with pytest.raises(SetTooLargeError):
        encode_table(ROWS, Plan(3, max_items=1), store, append=True, **paying)
    more = {"user": ["ada", "eve"], "item": ["b", "b"]}
    grown = encode_table(more, Plan(3), store, append=True, **paying)
    assert (len(grown), grown.get("ada")) == (2, first)
    assert len(encode_table(ONE, Plan(3), store, overwrite=True, **paying)) == 1
    with pytest.raises(DpsetError, match="would pass the budget"):
        encode_table(ONE, Plan(0.1), store, overwrite=True, **paying)
    states = [entry.state for entry in ledger.read(paying["ledger"])]
    assert states == ["published", "refunded", "published", "published"]


def test_it_imports_no_beam(tmp_path):
    call = f"d.encode_table({ONE}, d.Plan(3), 's', ledger='l').counts(['a'])"
    script = f"import sys, dpset_beam as d; {call}; assert 'apache_beam' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0


def test_the_retail_data_from_pandas(tmp_path):
    frame = pd.read_parquet(data_sets.retail_orders())
    columns, plan = {"user_column": "CustomerID", "item_column": "Description"}, Plan(3)
    store = encode_table(frame, plan, tmp_path / "store", **columns)
    assert len(store) == 4372
    rows = frame[list(columns.values())].dropna()
    rows = rows[~rows.assign(Description=rows.Description.str.strip()).duplicated()]
    answers = np.asarray(store.decode(rows.CustomerID, rows.Description))
    assert fits_rate((~answers).sum(), len(rows), plan.false_negative_rate)


def test_an_empty_id_in_a_sliced_table_shifts_no_other(tmp_path):
    ids = pa.array(["skip", "ada", "", "eve", "padding" * 9], pa.large_string())
    store = encode_table(pa.table({"user": ids, "item": ids})[1:4], SURE, tmp_path / "store")
    assert store.users().to_pylist() == ["ada", "eve"]
    assert store.decode(ids[1:4], ids[1:4]).to_pylist() == [True, None, True]
