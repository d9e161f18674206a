import pandas as pd
import pytest

from dpset_beam import decode, encode
from dpset_beam._inputs import InputFormat, RowCounts, estimate_rows, find_files
from tests import data_sets
from tests.inputs.reading import pairs, save
from tests.support import SURE


def test_movietweetings():
    path = data_sets.movie_ratings()
    format = {"header": False, "user_column": "1", "item_column": "2"}
    rows = pairs(path, **format)
    assert len({user for user, _ in rows}) == 16_554
    assert rows == [tuple(line.split("::")[:2]) for line in path.read_text().splitlines()]
    assert any(movie.startswith("0") for _, movie in rows)
    assert estimate_rows(find_files(path), InputFormat(**format)) == pytest.approx(100_000, 0.01)


def test_online_retail():
    path, counts = data_sets.retail_orders(), RowCounts()
    rows = pairs(path, user_column="CustomerID", item_column="Description", counts=counts)
    assert len({user for user, _ in rows}) == 4_372
    first = pd.read_parquet(path).dropna().iloc[0]
    assert rows[0] == (f"{first.CustomerID:.0f}", first.Description.strip())
    assert all(item == item.strip() for _, item in rows)
    assert (counts.read, counts.skipped, counts.rejected) == (541_909 - 135_080, 135_080, 0)


def test_typed_queries_find_what_parquet_holds(tmp_path):
    path = data_sets.retail_orders()
    rows = pairs(path, user_column="CustomerID", item_column="Description")
    bought = [item for user, item in rows if user == "17850"]
    record = encode(bought, SURE, user="17850")
    typed = save(tmp_path, f"user,item\n17850, {bought[0]} \n17850,{bought[0].lower()}\n")
    assert decode(record, [item for _, item in pairs(typed)]).tolist() == [True, False]
