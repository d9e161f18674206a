import concurrent.futures
import json
import shutil
import tempfile
import types
import zlib

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dpset_beam import InputError, MasterKeyError, Plan, Store, StoreError, decode, encode
from dpset_beam._store import manifest, partition
from tests.support import KEY, records_of, write_store

SETS = {str(user): range(user, user + 3) for user in range(60)}


@pytest.fixture(scope="module")
def records():
    return records_of(SETS)


@pytest.fixture
def store(tmp_path, records):
    return write_store(tmp_path / "store", records, partitions=3)


def part(store, index):
    return store / f"part-1-{index:05}.parquet"


def test_plain_pyarrow_reads_sorted_partitions_of_the_documented_users(store, records):
    table = pq.read_table(store)
    assert table.schema == pa.schema({"user": pa.string(), "encoding": pa.binary()})
    assert dict(zip(*table.to_pydict().values(), strict=True)) == {
        record.user: record.SerializeToString() for record in records
    }
    for index in range(3):
        expected = sorted(user for user in SETS if zlib.crc32(user.encode()) * 3 >> 32 == index)
        assert pq.read_table(part(store, index))["user"].to_pylist() == expected


def test_look_up_iterate_and_decode(store, records):
    opened = Store(store)
    assert len(opened) == 60
    assert sorted(opened, key=lambda record: int(record.user)) == records
    assert (opened.get(7), opened.get("nobody")) == (records[7], None)
    assert 7 in opened
    assert "nobody" not in opened

    users, items = np.random.default_rng(0).integers(70, size=(2, 2000))
    expected = [
        bool(decode(records[u], [i])[0]) if u < 60 else None
        for u, i in zip(users, items, strict=True)
    ]
    assert opened.decode(users, pa.array(items)).to_pylist() == expected
    assert opened.decode([None, "7", "7"], [7, None, 7]).to_pylist() == [None, None, True]
    assert len(opened.decode([], [])) == 0
    with pytest.raises(InputError, match="2 users and 1 items"):
        opened.decode([1, 2], [1])


def test_a_missing_user_is_not_the_empty_user(tmp_path):
    opened = Store(write_store(tmp_path / "store", records_of({"": ["", "a"]})))
    assert opened.decode(["", None, ""], ["a", "a", None]).to_pylist() == [True, None, None]


def test_mechanisms_may_share_a_store(tmp_path):
    plans = [Plan(0), Plan(2), Plan(1, max_items=20, mechanism="vandermonde")]
    records = [encode(range(20), plan, user=user) for user, plan in enumerate(plans)]
    answers = Store(write_store(tmp_path / "store", records)).decode(
        [0, 1, 2] * 40, np.repeat(range(40), 3)
    )
    expected = np.column_stack([decode(record, range(40)) for record in records])
    assert answers.to_pylist() == expected.ravel().tolist()


def test_only_answers_need_the_key(tmp_path):
    store = write_store(tmp_path / "store", records_of({"ada": [1]}, key=KEY))
    assert Store(store).get("ada").user == "ada"
    assert Store(store, key=KEY).decode(["ada"], [1]).to_pylist() == [True]
    with pytest.raises(MasterKeyError, match="need the master key"):
        Store(store).decode(["nobody"], [1])
    with pytest.raises(MasterKeyError, match="use that key"):
        Store(store, key=bytes(32))


@pytest.fixture
def loads(monkeypatch):
    seen, load = [], partition.PartitionFile.load
    monkeypatch.setattr(
        partition.PartitionFile, "load", lambda self: seen.append(self.index) or load(self)
    )
    return seen


def test_threads_load_only_the_needed_partition_and_only_once(store, loads):
    opened = Store(store)
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        assert all(pool.map(lambda _: opened.decode([7], [7])[0].as_py(), range(40)))
    assert loads == [zlib.crc32(b"7") * 3 >> 32]


@pytest.mark.parametrize("limit", [0, 6000])
def test_the_cache_keeps_within_its_limit(store, loads, limit):
    opened = Store(store, cache_bytes=limit)
    for _ in range(2):
        assert all(opened.decode(range(60), range(60)).to_pylist())
        assert opened._snapshot._cache.nbytes <= limit
    assert sorted(loads) == [0, 1, 2]


@pytest.mark.parametrize("limit", [0, 6000])
@pytest.mark.parametrize("fault", ["full", "missing"])
def test_without_a_temporary_disk_partitions_are_loaded_again(
    store, loads, limit, fault, monkeypatch, caplog
):
    if fault == "full":
        monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=100))
    else:
        monkeypatch.setattr(tempfile, "tempdir", str(store / "nowhere"))
    opened = Store(store, cache_bytes=limit)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda user: opened.contains(user % 60, user % 60), range(90)))
    assert opened._snapshot._cache.nbytes <= limit
    assert len(loads) > 3
    assert "set TMPDIR" in caplog.text


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def swap(first, second):
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0])
    first.write_bytes(contents[1])


def edit_manifest(store, old, new):
    path = store / manifest.MANIFEST
    path.write_text(path.read_text().replace(old, new))


FAULTS = {
    "missing": (lambda s: part(s, 1).unlink(), "00001.parquet is missing"),
    "extra": (
        lambda s: part(s, 3).write_bytes(part(s, 0).read_bytes()),
        "00003.parquet is not part",
    ),
    "older": (lambda s: (s / "part-7-00000.parquet").touch(), "7-00000.parquet is not part"),
    "foreign": (lambda s: (s / "notes.txt").touch(), "notes.txt is not part"),
    "swapped": (lambda s: swap(part(s, 0), part(s, 1)), "00000.parquet is not the file"),
    "altered": (lambda s: flip_a_byte(part(s, 2)), "00002.parquet is not the file"),
    "cut short": (lambda s: part(s, 2).write_bytes(b"PAR1"), "00002.parquet is not the file"),
    "no manifest": (lambda s: (s / manifest.MANIFEST).unlink(), "has no _manifest.json"),
    "empty manifest": (
        lambda s: (s / manifest.MANIFEST).write_text(""),
        "manifest.json is damaged",
    ),
    "edited manifest": (lambda s: edit_manifest(s, "30.0", "1.0"), "manifest.json is damaged"),
    "later version": (
        lambda s: edit_manifest(s, '"version": 1', '"version": 4'),
        "version 4.*upgrade",
    ),
}


@pytest.mark.parametrize(("damage", "message"), FAULTS.values(), ids=FAULTS)
def test_a_damaged_store_is_refused_by_name(store, damage, message):
    damage(store)
    with pytest.raises(StoreError, match=message):
        list(Store(store))


def test_a_manifest_cannot_point_outside_its_store(store):
    path = store / manifest.MANIFEST
    start = path.read_bytes().rpartition(b'"seal"')[0].replace(b"part-1-00000", b"../part-1-00000")
    path.write_bytes(manifest.sealed(start))
    assert json.loads(path.read_text())["partitions"][0]["file"].startswith("..")
    with pytest.raises(StoreError, match="damaged"):
        Store(store)


def test_hidden_files_do_no_harm(store):
    for name in ("_SUCCESS", ".DS_Store"):
        (store / name).touch()
    assert len(list(Store(store))) == 60


def test_threads_get_right_answers_from_memory_and_from_disk(store):
    opened = Store(store, cache_bytes=6000)
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        assert all(pool.map(lambda user: opened.contains(user % 60, user % 60), range(300)))
    assert opened._snapshot._cache.nbytes <= 6000
