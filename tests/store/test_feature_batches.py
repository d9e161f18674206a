"""Features for training: in batches, and as a sparse matrix."""

import sys

import numpy as np
import pyarrow as pa
import pytest

from dpset_beam import DpsetError, Periods, Plan, Timeline, _threads, encode_table, remove_users
from dpset_beam._estimates import question
from pipelines import train_on_features
from tests import data_sets

USERS, ITEMS = np.arange(700), [*range(30), 3]
ROWS = pa.table({"user": USERS, "item": USERS % 30, "at": ["2026-01-05", "2026-01-12"] * 350})
KEY = bytes(range(32))


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(question, "_CELLS_A_RUN", 2000)
    monkeypatch.setattr(_threads, "_LEAST_ROWS", 100)


@pytest.fixture(params=["per user", "pooled", "timeline"])
def reader(request, tmp_path):
    plan = Plan(3, pools=None if request.param == "per user" else 3)
    if request.param != "timeline":
        return encode_table(ROWS, plan, tmp_path / "store", key=KEY)
    weeks = Periods("week", "2026-01-05", "2026-01-19", time_column="at")
    encode_table(ROWS, plan, tmp_path / "feed", key=KEY, periods=weeks)
    return Timeline(tmp_path / "feed", last=2, key=KEY)


@pytest.mark.parametrize("debias", [False, True])
def test_batches_are_the_rows_of_the_table(reader, debias):
    table = reader.features(ITEMS, debias, users=USERS)
    users, rows = zip(
        *reader.feature_batches(ITEMS, batch_size=256, debias=debias, users=USERS), strict=True
    )
    assert [len(each) for each in users] == [256, 256, 188]
    assert np.concatenate(users).tolist() == table["user"].to_pylist()
    assert np.concatenate(rows).tolist() == table["features"].to_pylist()
    assert rows[0].dtype == (np.float32 if debias else np.uint8)


def test_the_sparse_matrix_has_the_answers(reader):
    table = reader.features(ITEMS, users=USERS)
    users, matrix = reader.features(ITEMS, users=USERS, sparse=True)
    assert users.tolist() == table["user"].to_pylist()
    assert matrix.toarray().tolist() == table["features"].to_pylist()
    assert (matrix.T @ matrix).diagonal().tolist() == matrix.sum(axis=0).tolist()
    with pytest.raises(DpsetError, match="debias a product"):
        reader.features(ITEMS, True, users=USERS, sparse=True)


def test_no_result_depends_on_the_threads(reader):
    def results(threads):
        options = {"users": USERS, "threads": threads}
        return [
            reader.decode(USERS, USERS % 7, threads=threads),
            reader.decode(USERS, USERS % 7, debias=True, threads=threads),
            reader.counts(ITEMS, by=USERS % 3, **options),
            reader.joint_count([1, 2], **options),
            reader.any_count([1, 2], **options),
            reader.features(ITEMS, True, **options),
            reader.audience(1, **options),
            [rows.tolist() for _, rows in reader.feature_batches(ITEMS, **options)],
        ]

    assert results(1) == results(3)


def test_a_loop_finishes_on_its_generation_and_leaves_its_body_serial(tmp_path):
    store, seen = encode_table(ROWS, Plan(3), tmp_path / "store"), 0
    for users, _ in store.feature_batches(ITEMS, batch_size=400, threads=2):
        assert _threads._pool.get().size == 1
        remove_users(tmp_path / "store", users[:1])
        seen += len(users)
    assert seen == 700
    assert store.refresh()
    assert len(store) == 698


def test_slips_are_refused_at_the_call(tmp_path, monkeypatch):
    store = encode_table(ROWS, Plan(3), tmp_path / "store")
    with pytest.raises(DpsetError, match="batch_size="):
        store.feature_batches(ITEMS, batch_size=0)
    with pytest.raises(DpsetError, match="catalogue is empty"):
        store.feature_batches([])
    assert not list(store.feature_batches(ITEMS, users=["stranger"]))
    assert store.features(ITEMS, users=["stranger"], sparse=True)[1].shape == (0, len(ITEMS))
    monkeypatch.setitem(sys.modules, "scipy", None)
    with pytest.raises(DpsetError, match="needs SciPy"):
        store.features(ITEMS, sparse=True)


@pytest.mark.slow
def test_the_example_learns_nearly_as_much_as_from_raw_data(monkeypatch):
    monkeypatch.undo()
    quality = train_on_features.main(data_sets.retail_orders())
    assert quality["raw data"] > 0.6
    assert quality["ε = 5"] > quality["raw data"] - 0.1
