"""What all formats share: trimming, counts, and tables in memory."""

import pyarrow as pa
import pytest

from dpset_beam._errors import InputError
from dpset_beam._inputs import (
    InputFormat,
    RowCounts,
    check_files,
    find_files,
    read_ids,
)
from dpset_beam._inputs.reader import table_pairs
from tests.inputs.reading import pairs, refusal, rows_of, save


@pytest.mark.parametrize(
    "content",
    [
        "user,item\n a,b\xa0\nc,d e\nf,\n",
        '{"user": " a", "item": "b\xa0"}\n{"user": "c", "item": "d e"}\n{"user": "f", "item": ""}',
        {"user": [" a", "c", "f"], "item": ["b\xa0", "d e", ""]},
    ],
)
@pytest.mark.parametrize(("trim", "first"), [(True, ("a", "b")), (False, (" a", "b\xa0"))])
def test_spaces_are_counted_whether_or_not_they_are_kept(tmp_path, content, trim, first):
    path, counts = save(tmp_path, content, "in"), RowCounts()
    assert pairs(path, trim=trim, counts=counts) == [first, ("c", "d e")]
    assert counts == RowCounts(read=2, skipped=1, ids_trimmed=2)
    users = read_ids(path, "user", InputFormat(trim=trim), counts := RowCounts())
    assert users.to_pylist() == [first[0], "c", "f"]
    assert counts == RowCounts(read=3, ids_trimmed=1)


def test_a_table_in_memory_is_read_like_its_parquet_file(tmp_path):
    columns = {
        "actor": [{"age": 30, "id": 1.0}, None, {"id": 2.0}, {"id": 3.0}],
        "items": [[{"sku": " a"}, None, {"sku": "b"}], [{"sku": "c"}], [], [{"sku": "d"}]],
    }
    format = {"user_column": "actor.id", "item_column": "items.sku"}
    rows = rows_of(table_pairs(pa.table(columns).to_batches(3), InputFormat(**format), RowCounts()))
    assert rows == pairs(save(tmp_path, columns), **format) == [("1", "a"), ("1", "b"), ("3", "d")]
    with pytest.raises(InputError, match="the table, row 4: one user id is a number with a frac"):
        list(
            table_pairs(
                pa.table({"user": [1, 2, 3, 0.5], "item": [1] * 4}).to_batches(3),
                InputFormat(),
                RowCounts(),
            )
        )


@pytest.mark.parametrize("empty", ["", " ", [], [""]])
def test_an_empty_path_is_not_the_working_directory(tmp_path, monkeypatch, empty):
    monkeypatch.chdir(save(tmp_path, "user,item\na,secret\n").parent)
    assert "is empty" in refusal(empty)
    assert "is empty" in refusal("in.csv", rejects="")
    with pytest.raises(InputError, match="is empty"):
        read_ids(empty, "user", InputFormat())


def test_a_rehearsal_checks_every_file_and_writes_nothing(tmp_path):
    path = save(tmp_path, "user,item\na,b\nbad\n")
    check_files(find_files(tmp_path), InputFormat())
    assert list(tmp_path.iterdir()) == [path]
    save(tmp_path, "user,sku\na,b\n", "z.csv")
    with pytest.raises(InputError, match="no column 'item'"):
        check_files(find_files(tmp_path), InputFormat())


def test_tables_in_memory_may_be_empty_or_hold_views():
    items = pa.array([[], [" a"], None], pa.large_list(pa.string_view()))
    batch = pa.record_batch({"user": pa.array([*"xyz"], pa.string_view()), "item": items})
    assert rows_of(table_pairs([batch[:0], batch], InputFormat(), RowCounts())) == [("y", "a")]
    with pytest.raises(InputError, match="no column 'sku'"):
        list(table_pairs([batch[:0]], InputFormat(item_column="sku"), RowCounts()))
