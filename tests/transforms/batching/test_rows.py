import apache_beam as beam
import pytest

from dpset_beam import (
    DecodeQueries,
    DpsetError,
    EncodeSets,
    EstimateCounts,
    InputError,
    Store,
    WriteEncodings,
)
from dpset_beam._transforms.batching.rows import Columns
from tests.support import SURE, records_of, run, write_store


@pytest.mark.parametrize(
    ("user", "item", "length"),
    [(1, 0, 2), ("2", "1", 2), (1, 2, 3), (1, "item", 2), ("user", 0, 2), (0, 2, 3), (0, -1, 3)],
)
def test_positions_that_would_change_a_tuples_meaning_are_refused(user, item, length):
    with pytest.raises(InputError, match="user first and its item second"):
        Columns(user, item).of_row(("a",) * length)


@pytest.mark.parametrize("columns", [(0, 1), (1, 2), ("1", "2"), ("user", "item")])
def test_positions_that_agree_are_taken_in_silence(columns, caplog):
    assert Columns(*columns).of_row(("ada", "tea")) == ("ada", "tea")
    assert Columns(*columns).of_row(dict(zip(columns, "ut", strict=True))) == ("u", "t")
    assert not caplog.text


@pytest.mark.parametrize(
    ("row", "columns", "warning"),
    [
        (("ada", "tea"), {"user_column": "who"}, "are ignored"),
        (("may", "ada", "tea"), {}, "3 entries"),
    ],
)
def test_what_is_ignored_is_warned_of(row, columns, warning, caplog):
    run(lambda p: p | beam.Create([row]) | EncodeSets(SURE, **columns))
    assert warning in caplog.text
    with pytest.raises(DpsetError, match=warning):
        run(lambda p: p | beam.Create([row]) | EncodeSets(SURE, **columns, strict=True))


def test_a_query_may_carry_more_but_not_be_swapped(tmp_path, caplog):
    store = write_store(tmp_path / "store", records_of({"ada": ["tea"]}))
    rows = [("ada", "tea", 7)]
    assert run(lambda p: p | beam.Create(rows) | DecodeQueries(store))[0] == [
        ("ada", "tea", 7, True)
    ]
    assert not caplog.text
    with pytest.raises(InputError, match="user first"):
        run(lambda p: p | beam.Create(rows) | DecodeQueries(store, user_column=1, item_column=0))


def test_records_may_be_the_dicts_of_beams_parquet_reader(tmp_path):
    store = write_store(tmp_path / "store", records_of({"ada": ["tea"]}))

    def build(p):
        records = p | beam.io.ReadFromParquet(f"{store}/part-*")
        _ = records | WriteEncodings(tmp_path / "copy")
        counted = records | EstimateCounts(["tea"]) | beam.Map(lambda row: round(row.estimate))
        answered = p | beam.Create([("ada", "tea")]) | DecodeQueries(records) | beam.Map(len)
        return [counted, answered] | beam.Flatten()

    assert sorted(run(build)[0]) == [1, 3]
    assert list(Store(tmp_path / "copy")) == list(Store(store))
