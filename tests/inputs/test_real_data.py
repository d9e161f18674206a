import pytest

from dpset_beam._inputs import InputFormat, RowCounts, estimate_rows, find_files
from tests.inputs.reading import pairs
from tests.support import shared_file


def test_movietweetings():
    path = shared_file("data/movietweetings/ratings.dat")
    format = {"header": False, "user_column": "1", "item_column": "2"}
    rows = pairs(path, **format)
    assert len({user for user, _ in rows}) == 16_554
    assert rows[2] == ("2", "0104257")
    assert estimate_rows(find_files(path), InputFormat(**format)) == pytest.approx(100_000, 0.01)


def test_online_retail():
    path, counts = shared_file("data/online-retail/online_retail.parquet"), RowCounts()
    rows = pairs(path, user_column="CustomerID", item_column="Description", counts=counts)
    assert len({user for user, _ in rows}) == 4_372
    assert rows[0] == ("17850", "WHITE HANGING HEART T-LIGHT HOLDER")
    assert all(item == item.strip() for _, item in rows)
    assert counts == RowCounts(read=541_909 - 135_080, skipped=135_080)
