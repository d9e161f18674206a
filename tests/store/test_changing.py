"""New users and erasure, without Beam."""

import io
import json
import math
import shutil
import subprocess
import sys
import tarfile

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import csv

from dpset_beam import (
    DpsetError,
    EncodeSets,
    InputError,
    Plan,
    Store,
    StoreError,
    WriteEncodings,
    _filesystem,
    encode_table,
)
from dpset_beam._filesystem.publishing import MARKER, staging
from dpset_beam._release.removal import remove_users
from dpset_beam._store import partition_counts
from dpset_beam._store.directory import has_leftovers, open_manifest
from dpset_beam._store.manifest import ReleaseFacts
from tests import data_sets
from tests.filesystem.publishing.interleaving import READS, Stepper
from tests.support import (
    KEY,
    ROOT,
    SURE,
    begin_store,
    exists,
    files_of,
    meanwhile,
    records_of,
    run,
    stage_store,
    write_store,
)

GOLDEN = ROOT / "protos/vectors/v1/store"
FIRST_RELEASE = "1f3f210"


@pytest.fixture(scope="module")
def records():
    return records_of({f"user {number}": ["item"] for number in range(60)}, key=KEY)


def append(store, records):
    """Appends these very records, and returns the job's counters."""
    return run(lambda p: p | beam.Create(records) | WriteEncodings(store, append=True))[1]


def append_user(store, user):
    """Releases one more user, without the cost of a pipeline."""
    rows = pa.table({"user": [user], "item": ["item"]})
    encode_table(rows, SURE, store, key=KEY, append=True)


def as_bytes(records):
    return {record.user: record.SerializeToString() for record in records}


def copy_of_golden(path):
    for name, data in files_of(GOLDEN).items():
        _filesystem.write(f"{path}/{name}", data)
    return str(path)


def inodes(store):
    return [(store / part.file).stat().st_ino for part in open_manifest(str(store)).partitions]


def anywhere(root):
    """The users in every Parquet file below a folder, published or not."""
    contents = (_filesystem.read(f"{root}/{name}") for name in _filesystem.sizes(str(root)))
    tables = (pq.ParquetFile(pa.BufferReader(d)).read() for d in contents if d.startswith(b"PAR1"))
    return {user for table in tables for user in table["user"].to_pylist()}


def test_an_append_adds_only_the_users_whom_the_store_lacks(tmp_path, records):
    store = write_store(tmp_path / "store", records[:59], partitions=4)
    before, again = inodes(store), records_of({"user 3": ["other"]}, key=KEY)
    written = append(store, [*again, records[59]])
    assert (written["records_written"], written["users_passed_over"]) == (1, 1)
    assert as_bytes(Store(store)) == as_bytes(records)
    assert sum(old == new for old, new in zip(before, inodes(store), strict=True)) == 3

    unchanged = files_of(tmp_path)
    assert append(store, again)["users_passed_over"] == 1
    assert files_of(tmp_path) == unchanged


def test_partitions_split_by_the_published_records_alone(tmp_path, records, monkeypatch):
    monkeypatch.setattr(partition_counts, "_pieces", lambda total, *_: total // 500)
    large = records_of({"user 0": range(5000)}, key=KEY)
    store = write_store(tmp_path / "store", records[:1])
    append(store, [*large, records[1]])
    assert len(Store(store).files()) == 1
    append(store, records)
    assert len(Store(store).files()) in (4, 8)
    assert as_bytes(Store(store)) == as_bytes(records)


@pytest.mark.parametrize("key", [None, bytes(32)])
@pytest.mark.parametrize("user", ["user 0", "new"])
def test_an_append_needs_the_stores_key(tmp_path, records, key, user):
    store = write_store(tmp_path / "store", records)
    before = files_of(tmp_path)
    with pytest.raises(StoreError, match="same master key"):
        append(store, records_of({user: []}, key=key))
    assert files_of(tmp_path) == before


def test_an_append_never_starts_a_store(tmp_path, records):
    with pytest.raises(StoreError, match="no store to append to"):
        append(tmp_path / "stroe", records)
    with pytest.raises(DpsetError, match="choose one"):
        WriteEncodings(tmp_path / "store", append=True, overwrite=True)
    assert not list(tmp_path.iterdir())


def test_ids_must_have_been_cleaned_alike(tmp_path, records, key_file, caplog):
    store = write_store(tmp_path / "store", records[:1], releases=[ReleaseFacts(ids="trimmed")])
    exact = beam.Create([("new", "item")]) | EncodeSets(SURE, key=key_file)
    with pytest.raises(StoreError, match="both trimmed and exact"):
        run(lambda p: p | exact | WriteEncodings(store, append=True))
    append_user(store, "new")
    assert open_manifest(str(store)).ids == "trimmed"
    assert not caplog.text
    append(store, records[2:3])
    assert open_manifest(str(store)).ids is None
    assert "do not say how their ids were cleaned" in caplog.text


def test_a_store_takes_a_newer_version_only_with_records_that_need_it(tmp_path):
    store = write_store(tmp_path / "store", records_of({"a": []}))
    assert json.loads((store / "_manifest.json").read_text())["version"] == 1
    append(store, records_of({"b": []}, Plan(1, within=0.02)))
    assert json.loads((store / "_manifest.json").read_text())["version"] == 2
    assert len(list(Store(store))) == 2


def test_an_erasure_rewrites_only_the_partitions_that_it_must(tmp_path, records):
    store = write_store(tmp_path / "store", records, partitions=4)
    before = inodes(store)
    assert remove_users(store, ["user 0", "user 0", "nobody"]) == (1, 1)
    assert as_bytes(Store(store)) == as_bytes(records[1:])
    assert sum(old == new for old, new in zip(before, inodes(store), strict=True)) == 3

    unchanged = files_of(tmp_path)
    assert (remove_users(store, ["user 0"]), remove_users(store, [])) == ((0, 1), (0, 0))
    assert files_of(tmp_path) == unchanged


def test_a_store_that_everyone_has_left_keeps_its_key(tmp_path, records, caplog):
    store = write_store(tmp_path / "store", records[:1])
    remove_users(store, ["user 0"])
    assert (len(Store(store)), "holds no users" in caplog.text) == (0, True)
    with pytest.raises(StoreError, match="same master key"):
        append(store, records_of({"new": []}))


@pytest.mark.parametrize(("ids", "left"), [("trimmed", [" a"]), ("exact", ["a"])])
def test_ids_to_erase_are_cleaned_as_the_stores_were(tmp_path, ids, left):
    records = records_of({"a": [], " a": []})
    store = write_store(tmp_path / "store", records, releases=[ReleaseFacts(ids=ids)])
    assert remove_users(store, [" a"]) == (1, 0)
    assert [record.user for record in Store(store)] == left


@pytest.mark.parametrize("users", ["user 0", {"user": ["user 0"]}, ["user 0", None]])
def test_what_is_no_list_of_users_erases_nobody(tmp_path, records, users):
    store = write_store(tmp_path / "store", records)
    with pytest.raises(InputError):
        remove_users(store, users)
    assert len(Store(store)) == 60


def test_an_erasure_finds_a_user_whom_only_a_failed_job_holds(root, records):
    store = write_store(f"{root}/store", records[1:])
    stage_store(begin_store(store, overwrite=True), records, 2)
    assert ("user 0" in anywhere(root), has_leftovers(store)) == (True, True)
    assert remove_users(store, ["user 0"]) == (0, 1)
    assert ("user 0" in anywhere(root), has_leftovers(store)) == (False, False)


def test_an_erasure_says_what_it_could_not_reach(tmp_path, records, monkeypatch, caplog):
    store = write_store(tmp_path / "store", records)
    (store / "_copy").write_text("")
    remove_users(store, ["user 0"])
    assert "_copy is not part of the store" in caplog.text
    (store / "_copy").unlink()

    stage_store(other := begin_store(store, overwrite=True), records, 1)
    remove_tree, closed = staging.files.remove_tree, other.run.staging.folder
    monkeypatch.setattr(staging.files, "remove_tree", lambda at: at == closed or remove_tree(at))
    with pytest.raises(StoreError, match=f"{closed} may still hold them"):
        remove_users(store, ["user 1"])


def test_an_erased_user_does_not_come_back_with_a_slower_append(root, records, monkeypatch):
    store = write_store(f"{root}/store", records[:59])
    with (
        meanwhile(monkeypatch, "replace_if", lambda: remove_users(store, ["user 0"])),
        pytest.raises(StoreError, match="another job"),
    ):
        append(store, records[59:])
    assert anywhere(root) == set(as_bytes(records[1:59]))


def test_a_slower_erasure_starts_again_and_keeps_the_new_users(root, records, monkeypatch):
    store = write_store(f"{root}/store", records[:59])
    with meanwhile(monkeypatch, "replace_if", lambda: append(store, records[59:])):
        assert remove_users(store, ["user 0"]) == (1, 0)
    assert as_bytes(Store(store)) == as_bytes(records[1:])


def with_new_noise_hidden(store):
    """A store's records, but for the bytes of "new", which each release draws afresh."""
    return {user: user == "new" or data for user, data in as_bytes(Store(store)).items()}


def changes_of_golden():
    """By name, a change of a store, and the records that it leads to."""
    old = as_bytes(Store(GOLDEN))
    leaver, *others = old
    return {
        "append": (lambda store: append_user(store, "new"), old | {"new": True}),
        "erase": (lambda store: remove_users(store, [leaver]), {u: old[u] for u in others}),
    }


def killed_at_each_step(root, change):
    """A copy of the golden store for each file operation, on which the change was killed there.

    A kill before an operation that only reads leaves what a kill after it does.
    """

    def run(name, steps):
        store = copy_of_golden(f"{root}/{name}/store")
        with Stepper() as stepper:
            return store, stepper.advance(0, lambda: change(store), past := [], steps), past

    whole, end, past = run("whole", math.inf)
    assert end.succeeded
    for at, (step, _) in enumerate(past):
        if step.name not in READS:
            yield run(at, at)[0]
    yield whole


@pytest.mark.parametrize(
    ("root", "name"), [("local", "append"), ("local", "erase"), ("s3", "erase")], indirect=["root"]
)
@pytest.mark.slow
def test_a_kill_at_any_point_leaves_the_old_store_or_the_new(root, name):
    (change, new), old, seen = changes_of_golden()[name], as_bytes(Store(GOLDEN)), []
    for store in killed_at_each_step(root, change):
        seen.append(with_new_noise_hidden(store))
        assert seen[-1] in (old, new)
        change(store)
        assert with_new_noise_hidden(store) == new
        assert not has_leftovers(store)
        assert anywhere(_filesystem.split(store)[0]) == set(new)
    assert (seen[0], seen[-1], len(seen) > 8) == (old, new, True)


@pytest.mark.slow
def test_the_first_release_opens_all_that_a_change_can_leave(tmp_path):
    archive = ["git", "-C", ROOT, "archive", FIRST_RELEASE, "dpset_beam"]
    tar = shutil.which("git") and subprocess.run(archive, capture_output=True)
    if not tar or tar.returncode:
        pytest.skip(f"the commit {FIRST_RELEASE} is absent")
    with tarfile.open(fileobj=io.BytesIO(tar.stdout)) as files:
        files.extractall(tmp_path / "first", filter="data")
    stores = [
        store
        for name, (change, _) in changes_of_golden().items()
        for store in killed_at_each_step(tmp_path / name, change)
    ]
    assert any(exists(f"{store}/{MARKER}") for store in stores)
    program = """
import dpset_beam, json, sys
users = [[record.user for record in dpset_beam.Store(store)] for store in sys.argv[1:]]
print(json.dumps([dpset_beam.__file__, users]))
"""
    command = [sys.executable, "-c", program, *stores]
    output = subprocess.run(command, cwd=tmp_path / "first", capture_output=True, check=True)
    source, users = json.loads(output.stdout)
    assert source.startswith(str(tmp_path))
    assert users == [[record.user for record in Store(store)] for store in stores]


@pytest.mark.parametrize(("items", "compression"), [(3, "ZSTD"), (3000, "UNCOMPRESSED")])
def test_only_small_records_are_compressed(tmp_path, items, compression):
    store = write_store(tmp_path / "store", records_of({"a": range(items)}))
    metadata = pq.read_metadata(store / "part-1-00000.parquet")
    assert metadata.row_group(0).column(1).compression == compression


def test_real_users_take_at_most_58_bytes_each(tmp_path):
    visits = csv.read_csv(data_sets.web_visits())
    encode_table(visits, Plan(3), tmp_path / "store", key=KEY)
    manifest = open_manifest(str(tmp_path / "store"))
    assert sum(map(len, files_of(tmp_path).values())) <= 58 * manifest.records
