"""docs/use/sql.md on DuckDB and polars. tests/runners/test_sql.py has Spark and Flink."""

import contextlib

import duckdb
import polars as pl
import pyarrow as pa
import pytest

from dpset_beam import (
    DpsetError,
    Store,
    Timeline,
    encode,
    encode_table,
    polars_lookup,
    register_lookup,
    remove_users,
)
from tests.conformance import sql_page
from tests.doc_examples import run_page
from tests.support import KEY, SURE

ROWS = pa.table({"user": [0, 1, 2], "item": ["page-0", "page-1", "7"]})


@pytest.fixture(scope="module")
def by_user(tmp_path_factory):
    return sql_page.Offers.make(tmp_path_factory.mktemp("sql"))


@pytest.fixture(scope="module")
def pooled(by_user):
    return by_user.in_pools()


@pytest.fixture
def store(tmp_path, key_file):
    return encode_table(ROWS, SURE, tmp_path / "store", key=key_file)


@contextlib.contextmanager
def after_blocks(offers, *words):
    """The variables that some of the page's blocks leave, in the folder of the offers."""
    with contextlib.chdir(offers.folder):
        names = {}
        for word in words:
            exec(offers.block(word), names)
        yield names


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["by_user", "pooled"])
def test_duckdb_and_polars_answer_as_the_store_does(kind, request):
    offers = request.getfixturevalue(kind)
    with after_blocks(offers, "import duckdb", "import polars") as names:
        offers.check_answers(names["db"].sql(sql_page.LOOKUP).fetchall())
        counts = names["db"].sql(sql_page.COUNT).fetchall()
    offers.check_count(counts)
    assert names["answers"]["seen"].to_list() == offers.answers
    sums = {(country, page): users or 0 for country, page, users, _ in counts}
    assert {row[:2]: row[2] for row in names["counts"].rows()} == pytest.approx(sums)


@pytest.mark.slow
def test_the_join_answers_alike_and_stops_on_pools(by_user, pooled, caplog):
    with after_blocks(by_user, "import duckdb", "decode_rows") as names:
        names["db"].sql(sql_page.CHECK).fetchall()
        answers = names["db"].sql(sql_page.JOIN).fetchall()
    by_user.check_answers(answers)
    with pytest.raises(AssertionError):  # The control: another release has other noise.
        pooled.check_answers(answers)

    with after_blocks(pooled, "import duckdb", "decode_rows") as names:
        assert "hold pools" in caplog.text
        with pytest.raises(duckdb.Error, match="pooled"):
            names["db"].sql(sql_page.CHECK).fetchall()


def test_the_page_runs_on_its_own_offers(tmp_path, store):
    names = run_page(sql_page.PAGE, tmp_path).names
    assert names["answers"]["seen"].to_list()[:4] == [True, True, False, None]
    seven = encode([7], SURE, key=KEY).SerializeToString()
    query = "SELECT dpset_contains($1, 7), dpset_contains($1, '7'::BLOB), dpset_contains($1, NULL)"
    with contextlib.chdir(tmp_path):
        assert names["db"].execute(query, [seven]).fetchall() == [(True, True, None)]


@pytest.mark.parametrize(
    ("arguments", "answer"),
    [
        ("2, 7", True),
        ("' 2', '7'::BLOB", True),
        ("2.0, 7::HUGEINT", True),
        ("'2'::ENUM('2'), 8", False),
        ("NULL, 7", None),
        ("2, NULL", None),
        ("'nobody', 7", None),
    ],
)
def test_duckdb_takes_ids_of_any_type(store, arguments, answer):
    register_lookup(db := duckdb.connect(), store, name="seen")
    query = f"SELECT seen({arguments}), seen_estimate({arguments})"
    ((found, estimate),) = db.sql(query).fetchall()
    assert found is answer
    assert estimate == (None if answer is None else pytest.approx(int(answer), abs=1e-3))


def test_polars_takes_expressions_and_lazy_or_empty_frames(store):
    users = pl.DataFrame({"id": ["2", "1", None, "nobody"]}, {"id": pl.Categorical})
    seen = polars_lookup(store, pl.col("id"), pl.lit(7))
    assert users.select(seen)["member"].to_list() == [True, False, None, None]
    assert users.lazy().filter(seen).collect(engine="streaming").rows() == [("2",)]
    assert users.clear().select(seen).schema == {"member": pl.Boolean}


def test_a_registered_store_follows_an_erasure(tmp_path, store):
    register_lookup(db := duckdb.connect(), store)
    db.execute("PREPARE ask AS SELECT dpset_lookup(2, 7)")
    assert db.execute("EXECUTE ask").fetchall() == [(True,)]
    remove_users(tmp_path / "store", [2])
    store.refresh()
    assert db.execute("EXECUTE ask").fetchall() == [(None,)]


def test_a_timeline_answers_for_its_window(tmp_path):
    sql_page.make_timeline(tmp_path / "feed")
    timeline = Timeline(tmp_path / "feed", last=2)
    asked = pl.DataFrame({"who": ["ada"] * 3, "what": ["tea", "jam", "oil"]})
    expected = timeline.decode(asked["who"], asked["what"], debias=True).to_pylist()
    assert expected == pytest.approx([0, 1, 1], abs=1e-3)

    register_lookup(db := duckdb.connect(), timeline)
    rows = db.sql("SELECT dpset_lookup(who, what), dpset_lookup_estimate(who, what) FROM asked")
    assert rows.fetchall() == list(zip([False, True, True], expected, strict=True))
    estimates = asked.select(polars_lookup(timeline, "who", "what", debias=True))
    assert estimates["estimate"].to_list() == expected


def test_refusals(tmp_path, store):
    with pytest.raises(DpsetError, match="a Store or a Timeline, not a str"):
        register_lookup(duckdb.connect(), "store")
    with pytest.raises(DpsetError, match="a DuckDB connection or a SparkSession, not a Store"):
        register_lookup(store, store)
    register_lookup(db := duckdb.connect(), Store(tmp_path / "store"))
    with pytest.raises(duckdb.Error, match="key"):
        db.sql("SELECT dpset_lookup(2, 7)").fetchall()
