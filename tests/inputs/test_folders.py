"""Parts, partitions and the tables of a data lake."""

import base64
import datetime
import decimal
import json
import struct
import sys

import pyarrow as pa
import pyarrow.dataset
import pytest

from dpset_beam._errors import InputError
from dpset_beam._inputs import InputFormat, RowCounts, estimate_rows, find_files, read_ids
from tests.inputs.formats.writers import delta, write
from tests.inputs.reading import pairs, refusal, save

ROWS = {"user": ["u1", "u1", "u2", "u1"], "item": ["007", "a/b é%20=", "007", None]}
PAIRS = [("u1", "007"), ("u1", "a/b é%20="), ("u2", "007")]
TYPED = ["parquet", "orc", "avro", "jsonl"]


@pytest.mark.parametrize("kind", ["parquet", "csv"])
@pytest.mark.parametrize("role", ["user", "item"])
def test_hive_folders_give_a_column(tmp_path, caplog, kind, role):
    options = {"format": kind, "partitioning": [role], "partitioning_flavor": "hive"}
    pyarrow.dataset.write_dataset(pa.table(ROWS), tmp_path, **options)
    assert sorted(pairs(tmp_path)) == sorted(pairs(tmp_path / "*" / "part*")) == PAIRS
    assert not caplog.messages


@pytest.mark.parametrize("kind", TYPED)
def test_folders_can_give_every_column_but_the_file_outranks_them(tmp_path, kind):
    write(kind, {"n": [1, 2]}, tmp_path / "User=u1" / "item=a" / "part")
    write(kind, {"item": ["c"]}, tmp_path / "User=u2" / "item=b" / "part")
    assert pairs(tmp_path) == [("u1", "a"), ("u1", "a"), ("u2", "c")]
    assert read_ids(tmp_path, "user", InputFormat()).to_pylist() == ["u1", "u1", "u2"]


def test_hive_text_without_a_header(tmp_path):
    save(tmp_path, "u1\x015\n", "sku=a/000000_0")
    save(tmp_path, "u2\n", "sku=b/000000_0")
    assert pairs(tmp_path, header=False, item_column="sku") == [("u1", "a"), ("u2", "b")]


def test_no_message_quotes_the_item_in_a_folder_name(tmp_path):
    path = save(tmp_path, {"user": [0.5]}, "day=1/item=secret/part.parquet")
    assert "day=1/item=.../part.parquet, row 1" in refusal(path)


@pytest.mark.parametrize("kind", TYPED)
def test_one_part_may_lack_a_column_that_another_has(tmp_path, caplog, kind):
    sparse = write(kind, {"user": ["u2", "u3"]}, tmp_path / "a" / "part-0")
    assert "no column 'item'" in refusal(sparse.parent)
    whole = write(kind, {"user": ["u1"], "item": ["a"]}, tmp_path / "a" / "part-1")
    assert pairs(sparse.parent, counts=(counts := RowCounts())) == [("u1", "a")]
    assert counts == RowCounts(read=1, skipped=2)
    assert ["part-0: it has no column 'item'" in message for message in caplog.messages] == [True]
    assert pairs([sparse, whole]) == [("u1", "a")]
    assert estimate_rows(find_files(sparse.parent), InputFormat()) > 0
    other = write(kind, {"user": ["u1"], "sku": ["secret"]}, tmp_path / "b" / "part-0")
    assert "no column 'item'" in refusal([sparse.parent, other.parent])


def test_empty_parts_do_not_stop_the_rest(tmp_path, caplog):
    save(tmp_path, {}, "part-0.parquet")
    save(tmp_path, "", "part-1.parquet")
    assert "no column 'user'" in refusal(tmp_path)
    save(tmp_path, ROWS, "part-2.parquet")
    write("avro", pa.schema({"x": pa.int64()}).empty_table(), tmp_path / "part-3")
    write("orc", pa.schema({"x": pa.int64()}).empty_table(), tmp_path / "part-4")
    assert pairs(tmp_path) == PAIRS
    assert len(caplog.messages) == 4


@pytest.mark.parametrize("content", [{"price": [1]}, "u9,secret\n"])
def test_a_foreign_or_headerless_part_is_not_passed_over(tmp_path, content):
    save(tmp_path, ROWS, "a")
    save(tmp_path, content, "b")
    assert "no column 'user'" in refusal(tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"partition_by": ["item"]},
        {"configuration": {"delta.enableDeletionVectors": "true"}},
        {"configuration": {"delta.columnMapping.mode": "name"}},
    ],
    ids=str,
)
def test_a_delta_table_is_read_without_its_deleted_rows(tmp_path, caplog, options):
    delta(pa.table(ROWS), path := tmp_path / "lake" / "a table", **options)
    table = sys.modules["deltalake"].DeltaTable(path)
    table.delete("user = 'u2'")
    for pattern in path, path.parent, path.parent / "*":
        assert sorted(pairs(pattern)) == PAIRS[:2]
    assert not caplog.messages
    table.delete()
    assert pairs(path) == []


@pytest.mark.parametrize("others", [[], [("u3", "c")]])
def test_a_deletion_vector_is_honoured(tmp_path, others):
    """The library does not write one, so this follows the Delta protocol by hand."""
    delta(pa.table(ROWS), tmp_path, configuration={"delta.enableDeletionVectors": "true"})
    first = tmp_path / "_delta_log" / f"{0:020}.json"
    [add] = [
        line["add"] for line in map(json.loads, first.read_text().splitlines()) if "add" in line
    ]
    # A Roaring bitmap that holds the row number 2, in the Z85 alphabet.
    bitmap = struct.pack("<IQIIIHHIH", 1681511377, 1, 0, 12346, 1, 0, 0, 16, 2)
    b85 = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~"
    z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
    inline = base64.b85encode(bitmap, pad=True).decode().translate(str.maketrans(b85, z85))
    vector = {
        "storageType": "i",
        "pathOrInlineDv": inline,
        "sizeInBytes": len(bitmap),
        "cardinality": 1,
    }
    actions = (
        {"remove": {"path": add["path"], "dataChange": True}},
        {"add": add | {"deletionVector": vector}},
    )
    first.with_stem(f"{1:020}").write_text("\n".join(map(json.dumps, actions)))
    for user, item in others:
        delta(pa.table({"user": [user], "item": [item]}), tmp_path, mode="append")
    assert sorted(pairs(tmp_path)) == PAIRS[:2] + others


def test_a_delta_partition_has_its_type(tmp_path):
    day, price = datetime.date(2026, 1, 1), decimal.Decimal("42.000")
    rows = {"user": ["u1"], "day": [day], "price": [price], "share": [0.5]}
    delta(pa.table(rows), tmp_path, partition_by=["day", "price", "share"])
    assert pairs(tmp_path, item_column="price") == [("u1", "42")]
    assert "not date" in refusal(tmp_path, item_column="day")
    assert "a fraction" in refusal(tmp_path, item_column="share")


def test_delta_files_from_before_the_columns_were_added(tmp_path, caplog):
    delta(pa.table({"n": [1, 2]}), tmp_path)
    assert "no column 'user'" in refusal(tmp_path)
    delta(pa.table(ROWS), tmp_path, mode="append", schema_mode="merge")
    assert pairs(tmp_path, counts=(counts := RowCounts())) == PAIRS
    assert counts.skipped == 3
    assert not caplog.messages


def test_a_delta_table_that_cannot_be_read_is_refused(tmp_path, monkeypatch):
    delta(pa.table(ROWS), tmp_path)
    protocol = {
        "minReaderVersion": 3,
        "minWriterVersion": 7,
        "readerFeatures": ["secret"],
        "writerFeatures": ["secret"],
    }
    for action in json.dumps({"protocol": protocol}), '{"add": "secret':
        save(tmp_path, action, f"_delta_log/{1:020}.json")
        assert "is a Delta table that deltalake cannot read" in refusal(tmp_path)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert "pip install '.[delta]'" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("kind", "mark"),
    [
        ("Iceberg", "metadata/00001-a.metadata.json"),
        ("Hudi", ".hoodie/hoodie.properties"),
        ("Spark streaming", "_spark_metadata/0"),
        ("Delta", "_delta_log/00000000000000000000.json"),
    ],
)
def test_tables_are_known_by_name_and_a_glob_into_one_is_warned_of(tmp_path, caplog, kind, mark):
    save(tmp_path, "{}", f"t/{mark}")
    files = [save(tmp_path, ROWS, f"t/data/day={day}/a.parquet") for day in (1, 2)]
    for whole in tmp_path, tmp_path / "t":
        with pytest.raises(InputError, match=kind):
            find_files(whole)
    for inside in tmp_path / "t/data", tmp_path / "**/*.parquet", tmp_path / "*/*/*/a.*", files:
        caplog.clear()
        assert pairs(inside) == PAIRS * 2
        assert [f"the {kind} table" in message for message in caplog.messages] == [True]


def test_text_under_a_user_folder_is_not_guessed_at(tmp_path, caplog):
    save(tmp_path, "a\x015\n", "user=u1/000000_0")
    assert pairs(tmp_path, header=False, item_column=1) == [("u1", "a")]
    assert not caplog.messages
    pairs(tmp_path, header=False)
    assert "give `item_column=" in caplog.text
    assert "takes it from each row" in refusal(tmp_path, header=False, one_set_per_row=True)


@pytest.mark.parametrize("role", ["user", "item"])
@pytest.mark.parametrize(
    ("name", "content", "header"),
    [
        ("ids.txt", "a1\na2\n", True),
        ("ids.csv", "a1\na2\n", False),
        ("ids.csv", "a1,\na2,\n", False),
    ],
)
def test_a_list_of_ids_may_lie_in_such_a_folder(tmp_path, caplog, role, name, content, header):
    path, format = save(tmp_path, content, f"{role}=x/{name}"), InputFormat(header=header)
    for given in path, path.parent, path.parent / "*":
        assert read_ids(given, role, format).to_pylist() == ["a1", "a2"]
    assert not caplog.messages
    assert read_ids(tmp_path, role, format).to_pylist() == ["a1", "a2"]
    assert f"a folder's name gives the {role}" in caplog.text


@pytest.mark.parametrize("role", ["user", "item"])
def test_headerless_pairs_may_lie_in_such_a_folder(tmp_path, caplog, role):
    path = save(tmp_path, "u1,a\n", f"{role}=x/visits.csv")
    assert pairs(path, header=False, user_column=1, item_column=2) == [("u1", "a")]
    assert not caplog.messages
    assert pairs(path, header=False) == pairs(path.parent, header=False) == [("u1", "a")]
    assert "give the folder above" in caplog.text


@pytest.mark.parametrize("name", ["part.csv", "000000_0"])
@pytest.mark.parametrize("content", ["item\na\nb\n", "n,item\n1,a\n2,b\n"])
def test_the_items_of_a_partitioned_table_do_not_become_its_roster(tmp_path, name, content):
    save(tmp_path, content, f"user=u1/{name}")
    assert read_ids(tmp_path, "user", InputFormat()).to_pylist() == ["u1", "u1"]


def test_folders_can_give_both_columns_of_headerless_text(tmp_path):
    save(tmp_path, "5\x016\n", "user=u1/item=a/000000_0")
    assert pairs(tmp_path, header=False) == [("u1", "a")]


def test_a_hive_acid_table_with_deletions_is_refused(tmp_path):
    events = {"operation": [0], "row": [{"user": "u1", "item": "secret"}]}
    columns = {"user_column": "row.user", "item_column": "row.item"}
    write("orc", events, tmp_path / "t/delta_0000001_0000001_0000/bucket_00000")
    assert pairs(tmp_path, **columns) == [("u1", "secret")]
    write("orc", events, tmp_path / "t/delete_delta_0000002_0000002_0000/bucket_00000")
    for pattern in tmp_path, tmp_path / "t", tmp_path / "t/*", tmp_path / "t/*/bucket*":
        assert "/t is a table in the Hive ACID format" in refusal(pattern, **columns)


@pytest.mark.parametrize(
    ("other", "is_replaced"),
    [
        ("base_0000001/000000_0", True),
        ("delta_0000001_0000001_0000/000000_0", True),
        ("000000_0", True),
        ("base_0000002_v0000009/000001_0", False),
        ("delta_0000003_0000003_0000/000000_0", False),
        ("../day=2/base_0000001/000000_0", False),
    ],
)
def test_an_overwritten_hive_acid_table_is_refused(tmp_path, other, is_replaced):
    save(tmp_path, ROWS, "t/day=1/base_0000002_v0000009/000000_0")
    save(tmp_path, ROWS, f"t/day=1/{other}")
    for pattern in tmp_path, tmp_path / "t/*":
        if is_replaced:
            assert "in the Hive ACID format" in refusal(pattern)
        else:
            assert pairs(pattern) == PAIRS * 2


def test_a_folder_has_no_type_so_odd_names_are_warned_of(tmp_path, caplog):
    save(tmp_path, {"item": ["a"]}, "a/user=NULL/part")
    save(tmp_path, {"user": ["u1"]}, "b/item=1.2345678901e%2B10/part")
    assert pairs(tmp_path / "a", nulls=["NULL"]) == []
    assert not caplog.messages
    assert pairs(tmp_path) == [("NULL", "a"), ("u1", "1.2345678901e+10")]
    assert "nulls='NULL'" in caplog.messages[0]
    assert "has rounded" in caplog.messages[1]


def test_a_glob_into_a_table_is_warned_of_beside_the_table_itself(tmp_path, caplog):
    delta(pa.table(ROWS), tmp_path)
    pairs([tmp_path, tmp_path / "*.parquet"])
    assert "deleted rows may come back" in caplog.text


@pytest.mark.parametrize("name", ["data [old]", "a%20b", "a#b?c", "é"])
@pytest.mark.parametrize("mapping", ["none", "name"])
def test_a_delta_table_may_lie_anywhere(tmp_path, name, mapping):
    delta(pa.table(ROWS), tmp_path / "t", configuration={"delta.columnMapping.mode": mapping})
    path = (tmp_path / "t").rename(tmp_path / name)
    if "%" in name and mapping == "name":
        assert "a path with no %" in refusal(path)
    else:
        assert sorted(pairs(path)) == PAIRS
