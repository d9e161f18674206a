"""What `Store` works out from all records, and its short path for one query."""

import json
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dpset_beam import (
    DpsetError,
    InputError,
    MasterKeyError,
    MembershipFeatures,
    Plan,
    Store,
    __version__,
    decode,
    decode_rows,
)
from dpset_beam._cli import main
from dpset_beam._ids.trimming import SPACES
from dpset_beam._records.solutions import SolutionTable
from tests import data_sets
from tests.support import KEY, ROOT, fits_rate, pooled_records, records_of, write_store

SETS = {str(user): [item for item in (2, 3, 5) if user % item == 0] for user in range(90)}
QUESTIONS = {
    "counts": lambda store, **who: store.counts(["a"], **who),
    "joint_count": lambda store, **who: store.joint_count(["a", "b"], **who),
    "any_count": lambda store, **who: store.any_count(["a", "b"], **who),
    "features": lambda store, **who: store.features(["a"], **who),
    "audience": lambda store, **who: store.audience("a", **who),
}


@pytest.fixture(scope="module")
def records():
    return records_of(SETS, Plan(2), KEY)


@pytest.fixture(scope="module")
def store(tmp_path_factory, records):
    return Store(write_store(tmp_path_factory.mktemp("noisy") / "store", records, 4), key=KEY)


@pytest.fixture(scope="module")
def sure(tmp_path_factory):
    """Few enough queries that no false positive is likely to move a count by one."""
    records = records_of(SETS, Plan(30, max_items=3, mechanism="vandermonde"))
    return Store(write_store(tmp_path_factory.mktemp("sure") / "store", records, 3))


def encoded(folder, flags=""):
    (folder / "rows.csv").write_text("user,item\nada, a \nada,b\n bo,a\n")
    line = f"encode {folder}/rows.csv --output {folder}/store --epsilon 30 {flags}"
    assert main(line.split()) == 0
    return Store(folder / "store")


@pytest.fixture(scope="module")
def trimmed(tmp_path_factory):
    return encoded(tmp_path_factory.mktemp("trimmed"))


def test_counts_and_audiences_find_the_truth(sure, caplog):
    counts = sure.counts([5, "2", b"7"])
    assert counts.column_names == ["item", "estimate", "low", "high"]
    assert counts["item"].to_pylist() == ["5", "2", "7"]
    assert counts["estimate"].to_pylist() == pytest.approx([18, 45, 0], abs=0.01)
    assert sure.joint_count([2, 3]).to_pylist() == [
        pytest.approx({"estimate": 15, "low": 15, "high": 15}, abs=0.01)
    ]
    listed = sure.audience(5, min_probability=0.5)
    assert sorted(map(int, listed["user"].to_pylist())) == list(range(0, 90, 5))
    assert not caplog.records


def rounded(table):
    rows = table.drop_columns(["low", "high"]).to_pylist()
    return [(*list(row.values())[:-1], round(row["estimate"])) for row in rows]


@pytest.fixture(scope="module")
def pooled(tmp_path_factory):
    records = pooled_records(SETS, Plan(21, pools=5, within=0.5), KEY)
    return Store(write_store(tmp_path_factory.mktemp("pooled") / "store", records, 3), key=KEY)


@pytest.fixture(params=["sure", "pooled"])
def exact(request):
    return request.getfixturevalue(request.param)


def test_every_estimate_keeps_to_a_list_of_users(exact, caplog):
    users = np.arange(30)
    assert rounded(exact.counts([2, 5, 2], users=users)) == [("2", 15), ("5", 6), ("2", 15)]
    assert rounded(exact.joint_count([2, 3], users=users)) == [(5,)]
    assert rounded(exact.any_count([2, 3], users=iter(users))) == [(20,)]
    listed = exact.audience(5, users=users, min_probability=0.5)["user"].to_pylist()
    assert sorted(map(int, listed)) == list(range(0, 30, 5))
    vectors = exact.features([2, 3], users=users).to_pydict()
    assert dict(zip(*vectors.values(), strict=True)) == {
        str(user): [user % 2 == 0, user % 3 == 0] for user in users
    }
    assert len(caplog.records) == 1  # Of the repeated item.


def test_repeats_nulls_strangers_and_several_labels(exact, caplog):
    users = [6, "6", 6, 2, None, 3, 4, "stranger", 10]
    by = ["b", "b", "a", "a", "gone", "b", None, "c", None]
    assert rounded(exact.counts([2, 3], users=users, by=by)) == [
        *[("a", "2", 2), ("a", "3", 1), ("b", "2", 1), ("b", "3", 2)],
        *[("c", "2", 0), ("c", "3", 0), (None, "2", 2), (None, "3", 0)],
    ]
    assert "skipped 1 row" in caplog.text
    assert "1 listed user(s) have several" in caplog.text
    assert ("1 of the 6 listed users have no record" in caplog.text) != bool(exact.pools)
    both, either = (ask([2, 3], users=users, by=by) for ask in (exact.joint_count, exact.any_count))
    assert rounded(both) == [("a", 1), ("b", 1), ("c", 0), (None, 0)]
    assert rounded(either) == [("a", 2), ("b", 2), ("c", 0), (None, 2)]
    assert len(exact.features([2], users=users)) == (6 if exact.pools else 5)


def test_a_top_list_has_each_real_item_once_and_largest_first(exact):
    items, users = [7, 5, 3, 2, "3", 11], range(90)
    assert rounded(exact.counts(items, users=users, top=9)) == [("2", 45), ("3", 30), ("5", 18)]
    by_parity = exact.counts(items, users=users, by=np.arange(90) % 2, top=2)
    assert rounded(by_parity) == [(0, "2", 45), (0, "3", 15), (1, "3", 15), (1, "5", 9)]
    nothing = exact.counts([7], users=users, top=1)
    assert (len(nothing), nothing.column_names) == (0, ["item", "estimate", "low", "high"])


def test_groups_add_up_to_the_whole(store):
    groups = store.counts(range(9), users=range(90), by=np.arange(90) % 7)["estimate"].to_numpy()
    assert groups.reshape(7, 9).sum(axis=0) == pytest.approx(store.counts(range(9))["estimate"])
    assert store.any_count([2])["estimate"][0].as_py() == pytest.approx(groups[2::9].sum())


@pytest.mark.parametrize(
    ("by", "labels"),
    [
        (pd.Series(["y", np.nan, "x"]), ["x", "y", None]),
        (pd.Series(["y", "x", "x"], dtype="category"), ["x", "y"]),
        (pd.cut([1, 5, 1], [0, 2, 9]), ["(0, 2]", "(2, 9]"]),
        (pd.Series(pd.cut([1, 5, 1], [0, 2, 9])), ["(0, 2]", "(2, 9]"]),
        (pd.Series(["y", 1, 1]), ["1", "y"]),
        (pl.Series(["y", None, "x"]), ["x", "y", None]),
        (pl.Series(["y", "x", "x"], dtype=pl.Categorical), ["x", "y"]),
        (np.array([True, False, True]), [False, True]),
        (np.array([2, np.nan, 2]), [2, None]),
        (pa.array([date(2030, 1, 2)] * 3), [date(2030, 1, 2)]),
        (iter([None] * 3), [None]),
    ],
    ids=range(11),
)
def test_labels_come_from_any_column(sure, by, labels):
    assert sure.counts([2], users=[1, 2, 3], by=by)["group"].to_pylist() == labels


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"users": []}, "is empty"),
        ({"users": [None]}, "is empty"),
        ({"users": "12"}, "in a list"),
        ({"users": pd.DataFrame({"user": [1]})}, "one column"),
        ({"by": ["a"]}, "users="),
        ({"users": [1, 2], "by": "ab"}, "a label for each user"),
        ({"users": [1], "by": pd.DataFrame({"a": [1]})}, "one column"),
        ({"users": [1, 2], "by": ["a"]}, "2 users and 1 labels"),
        ({"users": {1, 2}, "by": ["a", "b"]}, "no order"),
        ({"top": 0}, "1 or more"),
    ],
)
def test_a_senseless_list_is_refused(sure, options, message):
    with pytest.raises(DpsetError, match=message):
        sure.counts([2], **options)


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
@pytest.mark.slow
def test_pools_need_a_list_and_a_list_of_strangers_warns(pooled, sure, caplog, ask):
    with pytest.raises(InputError, match="list them with `users="):
        ask(pooled)
    ask(sure, users=["1.0"])
    assert "spells ids as the store does" in caplog.text


def test_floats_as_text_warn_where_pools_would_answer_for_them(pooled, caplog):
    pooled.counts([2], users=["2.0", "4.0"])
    assert "end in .0" in caplog.text


def test_listed_users_are_cleaned_as_the_stores_were(trimmed, sure):
    assert rounded(trimmed.counts(["a"], users=["ada ", "ada", " ", "bo"])) == [("a", 2)]
    assert rounded(sure.counts([2], users=["2 ", "4"])) == [("2", 1)]


def test_features_are_the_answers_of_each_user_in_order(store, records):
    table = store.features(range(20))
    assert table["user"].to_pylist() == store.users().to_pylist()
    assert dict(zip(*table.to_pydict().values(), strict=True)) == {
        record.user: decode(record, range(20), key=KEY).tolist() for record in records
    }
    assert json.loads(table.schema.metadata[b"items"]) == list(map(str, range(20)))
    debiased = np.stack(store.features(range(20), debias=True).to_pandas()["features"])
    assert debiased.sum(axis=0) == pytest.approx(store.counts(range(20))["estimate"], abs=1e-3)


def test_partitions_do_not_change_an_audience(tmp_path, store, records):
    whole = store.audience(2)
    assert whole.equals(Store(write_store(tmp_path / "one", records), key=KEY).audience(2))
    probabilities = whole["probability"].to_numpy()
    assert sorted(whole["user"].to_pylist()) == sorted(SETS)
    assert np.all(np.diff(probabilities) <= 0)
    assert store.audience(2, top=7).equals(whole[:7])
    assert store.audience(2, top=1000).equals(whole)
    least = probabilities[20]
    assert store.audience(2, min_probability=least).equals(whole.filter(probabilities >= least))
    assert not store._snapshot._cache.nbytes


def test_repeats_are_worked_out_once_and_keep_their_places(store, monkeypatch, caplog):
    plain = store.counts([2, 3]), store.features([2, 3]), store.joint_count([2, 3])
    asked, answer_all = [], SolutionTable.answer_all
    monkeypatch.setattr(
        SolutionTable, "answer_all", lambda *args: asked.append(len(args[3])) or answer_all(*args)
    )
    items, places = [2, "2", 3, b"2"] * 1000, [0, 0, 1, 0] * 1000
    assert store.counts(items).equals(plain[0].take(places))
    assert store.features(items)["features"].to_pylist() == [
        [row[place] for place in places] for row in plain[1]["features"].to_pylist()
    ]
    assert store.joint_count(items).equals(plain[2])
    assert set(asked) == {2}
    assert ["4,000 items has only 2 distinct" in text for text in caplog.messages] == [True] * 3


def test_items_are_cleaned_as_the_stores_were(trimmed, caplog):
    counts = trimmed.counts(pd.Series(["a\xa0", " b"]))
    assert counts["item"].to_pylist() == ["a\xa0", " b"]
    assert counts["estimate"][0].as_py() == pytest.approx(2, abs=0.01)
    assert min(trimmed.audience(" a")["probability"].to_pylist()) > 0.99
    assert trimmed.contains(" ada", "b ") is True
    assert not caplog.records
    with pytest.raises(InputError, match="blank"):
        trimmed.counts(["a", " "])


def test_an_older_store_warns_of_spaces_and_knows_no_settings(caplog):
    old = Store(ROOT / "protos/vectors/v1/store", key=KEY)
    assert (old.max_items, old.truncate, old.roster, old.package_version) == (None,) * 4
    old.contains("ada", "a")
    assert not caplog.records
    for ask in (lambda: old.contains("ada", "a "), lambda: old.audience("a ")):
        caplog.clear()
        ask()
        assert "does not say whether its own were trimmed" in caplog.text


def test_retail_orders_asked_from_pandas_answer_as_planned(tmp_path):
    path = data_sets.retail_orders()
    columns = "--user-column CustomerID --item-column Description"
    assert main(f"encode {path} --epsilon 3 --output {tmp_path}/store {columns}".split()) == 0
    rows = pd.read_parquet(path, columns=["CustomerID", "Description"]).dropna()
    rows = rows[~rows.assign(Description=rows["Description"].str.strip()).duplicated()]
    assert (rows["Description"] != rows["Description"].str.strip()).mean() > 0.15
    answers = Store(tmp_path / "store").decode(rows["CustomerID"], rows["Description"])
    assert fits_rate(answers.true_count, len(rows), 1 - Plan(3).false_negative_rate)


def test_a_store_shows_its_settings_and_warns_of_truncation(tmp_path, trimmed, caplog):
    cut = encoded(tmp_path, "--max-items 1 --truncate")
    assert (trimmed.max_items, trimmed.truncate, trimmed.roster) == (0, False, False)
    assert (cut.max_items, cut.truncate, cut.package_version) == (1, True, __version__)
    for ask in QUESTIONS.values():
        caplog.clear()
        ask(trimmed)
        assert "truncation" not in caplog.text
        ask(cut)
        assert caplog.text.count("with truncation") == 1


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_records_that_say_they_truncate_warn_once(tmp_path, caplog, ask):
    records = records_of(SETS, Plan(3, max_items=2, truncate=True, within=0.02))
    unmarked = Store(write_store(tmp_path / "store", records, 3))
    assert unmarked.truncate is None
    ask(unmarked)
    assert caplog.text.count("with truncation") == 1


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_every_estimate_needs_the_key(tmp_path, records, ask):
    keyless = Store(write_store(tmp_path / "store", records))
    assert len(keyless.users()) == len(SETS)
    for question in (ask, lambda store: store.contains("1", "2")):
        with pytest.raises(MasterKeyError, match="need the master key"):
            question(keyless)


def test_a_store_of_nobody(tmp_path):
    empty = Store(write_store(tmp_path / "store", []))
    assert [len(ask(empty)) for ask in QUESTIONS.values()] == [1, 1, 1, 0, 0]
    assert empty.joint_count([1]).to_pylist() == [{"estimate": 0, "low": 0, "high": 0}]
    assert (len(empty.users()), empty.contains(1, 1)) == (0, None)


def test_one_item_and_a_list_are_not_mistaken_for_each_other(store):
    with pytest.raises(InputError, match="put a single item in a list"):
        store.joint_count("ab")
    with pytest.raises(InputError, match="not a list"):
        store.audience(["a"])
    with pytest.raises(InputError, match="missing"):
        store.audience(None)
    with pytest.raises(InputError, match="pass one column"):
        store.counts(pa.table({"item": ["a"]}))


@pytest.mark.slow
def test_estimates_need_no_beam(tmp_path):
    store = write_store(tmp_path / "store", records_of({"ada": ["a"]}))
    script = (
        f"import sys, dpset_beam; store = dpset_beam.Store({str(store)!r}); store.audience('a');"
        "store.counts(['a']); store.features(['a']); assert 'apache_beam' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


spaces = st.text(SPACES, max_size=1)
names = st.sampled_from(["ada", "bo", "7", "a", "b", "é", "", "x" * 1025, "y" * 5000]) | st.text()
texts = st.tuples(spaces, names, spaces).map("".join)
ids = st.one_of(names, texts, st.integers(-1, 9), st.integers(), texts.map(str.encode), st.none())


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    """Every mechanism, with so many errors that a wrong hash would show."""
    plans = [
        Plan(0),
        Plan(1),
        Plan(1, max_items=900),
        Plan(1, max_items=5, mechanism="vandermonde"),
    ]
    plans += [Plan(1, within=0.02), Plan(3, max_items=400, within=0.005)]
    users = ["ada", " ada", "bo", "é", "", "x" * 1025, "y" * 5000, *range(9)]
    records = [
        records_of({user: ["a", 7]}, plans[i % len(plans)], KEY)[0] for i, user in enumerate(users)
    ]
    return Store(write_store(tmp_path_factory.mktemp("varied") / "store", records, 5), key=KEY)


@settings(deadline=None, max_examples=300)
@given(user=ids, item=ids)
@example(user=7.0, item=np.int8(7))
@example(user="ada", item="z" * 20_000)
def test_one_query_gets_the_answer_that_it_would_in_bulk(varied, trimmed, user, item):
    for store in (varied, trimmed):
        assert store.contains(user, item) is store.decode([user], [item])[0].as_py()
        if user is not None:
            assert (user in store) == store.decode([user], ["a"])[0].is_valid


@pytest.mark.parametrize("bad", [True, 1.5, "\ud800", "z" * 2**21, ["a"]], ids=range(5))
def test_one_query_is_refused_as_it_would_be_in_bulk(varied, bad):
    for query in ((bad, "a"), ("ada", bad)):
        with pytest.raises(InputError):
            varied.contains(*query)


def test_slips_with_labels_and_lists(sure):
    users = pd.Series(sure.users().to_pylist()[:3])
    groups = sure.counts(["a"], users=users, by=pd.Series(["UK", "UK ", ""]))["group"]
    assert groups.to_pylist() == ["UK", None]
    with pytest.raises(InputError, match="indexes differ"):
        sure.counts(["a"], users=users, by=pd.Series(["c", "b", "a"]).sort_values())
    with pytest.raises(InputError, match="users="):
        sure.features(["a"], [1, 2])


def test_columns_that_may_not_pair_up_warn(sure, caplog):
    users, items = pd.Series(sure.users().to_pylist()[:2]), pd.Series(["b", "a"])
    records = pd.Series([sure.get(user).SerializeToString() for user in users])
    sure.decode(users, items)
    sure.counts({"a", "b"}, users=dict.fromkeys(users).keys(), by=["x", "y"])
    assert not caplog.text
    sure.decode(users, items.sort_values())
    decode_rows(records, items.sort_values())
    assert caplog.text.count("indexes differ") == 2
    sure.features({"a", "b"})
    decode(records[0], {"a", "b"})
    MembershipFeatures({"a", "b"})
    assert caplog.text.count("a set has no order") == 3
