"""An open Store, while other jobs change its folder."""

import concurrent.futures
import contextlib
import functools
import itertools
import multiprocessing
import os
import pickle
import shutil
import sys
import tempfile
import threading
import time
import weakref
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.internal.cloudpickle import cloudpickle

from dpset_beam import (
    DpsetError,
    MasterKeyError,
    Plan,
    Store,
    StoreError,
    _filesystem,
    encode,
    encode_table,
    remove_users,
)
from dpset_beam._store import cache, live, partition
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._store.snapshot import Snapshot
from tests.emulators import on
from tests.support import KEY, ROOT, SURE, records_of, write_store

NEVER = 10**6
USERS = [str(user) for user in range(40)]


@pytest.fixture(scope="module")
def records():
    return records_of({user: ["a"] for user in USERS})


@pytest.fixture
def path(tmp_path, records):
    return write_store(tmp_path / "store", records, partitions=4)


@pytest.fixture
def loads(monkeypatch):
    seen, load = [], partition.PartitionFile.load

    def counted(file):
        records = load(file)
        seen.append(file.index)
        return records

    monkeypatch.setattr(partition.PartitionFile, "load", counted)
    return seen


@pytest.fixture
def clock(monkeypatch):
    """Time that passes only when told to, as for a process that is frozen and thawed."""
    now = [0.0]
    monkeypatch.setattr(live, "monotonic", lambda: now[0])
    return now


def table(users, item="a"):
    return pa.table({"user": users, "item": [item] * len(users)})


def ask_all(store):
    return store.decode(USERS, ["a"] * len(USERS)).to_pylist()


def eventually(holds):
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return True


@on("local", "s3")
def test_changes_show_after_refresh_seconds_and_no_sooner(root, records, clock):
    path = write_store(f"{root}/store", records)
    store = Store(path, refresh_seconds=NEVER)
    assert store.contains(7, "a")
    remove_users(path, [7])
    encode_table(table(["new"]), SURE, path, append=True)
    clock[0] = NEVER - 1
    assert (store.contains(7, "a"), store.contains("new", "a")) == (True, None)
    clock[0] = NEVER + 1
    assert (store.contains(7, "a"), store.get(7), 7 in store) == (None, None, False)
    assert store.contains("new", "a")


def test_zero_seconds_looks_at_every_call(path):
    store = Store(path, refresh_seconds=0)
    for user in USERS[:3]:
        assert store.contains(user, "a")
        remove_users(path, [user])
        assert store.contains(user, "a") is None


@pytest.mark.parametrize("seconds", [-1, float("nan"), "1", True])
def test_a_bad_period_is_refused(path, seconds):
    with pytest.raises(DpsetError, match="refresh_seconds must be"):
        Store(path, refresh_seconds=seconds)


def test_a_file_that_has_gone_brings_the_next_generation_at_once(path):
    store = Store(path, refresh_seconds=NEVER)
    remove_users(path, [7])
    assert store.decode(iter(USERS), iter("a" * 40)).to_pylist() == [
        u != "7" or None for u in USERS
    ]


def test_a_folder_that_is_made_anew_is_followed_too(path):
    store = Store(path, refresh_seconds=NEVER)
    shutil.rmtree(path)
    write_store(path, records_of({"new": ["a"]}), partitions=4)
    assert (ask_all(store), store.contains("new", "a")) == ([None] * 40, True)


def test_a_pinned_store_finds_renamed_files_but_never_changed_ones(path):
    store = Store(path, refresh_seconds=None)
    remove_users(path, [7])
    with pytest.raises(StoreError, match="is missing"):
        store.contains(7, "a")
    assert (len(store), store.contains(0, "a")) == (40, True)
    assert store.refresh()
    assert (len(store), store.contains(7, "a")) == (39, None)


@pytest.mark.parametrize("cache_bytes", [0, 2**30])
def test_an_idle_store_lets_go_of_the_changed_partition_alone(path, loads, cache_bytes):
    store = Store(path, cache_bytes=cache_bytes, refresh_seconds=0.02)
    assert all(ask_all(store))
    held = list(map(weakref.ref, store._snapshot._cache.held.values()))
    remove_users(path, [7])
    assert eventually(lambda: sum(each() is None for each in held) == 1)
    loads.clear()
    assert (ask_all(store).count(None), len(loads)) == (1, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_copies_on_disk_have_no_name_and_go_with_their_store(path, tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    threads, store = set(threading.enumerate()), Store(path, cache_bytes=0)

    def copies():
        return Path("/proc/self/maps").read_text().count(str(folder))

    assert all(ask_all(store))
    assert (copies(), os.listdir(folder)) == (4, [])
    assert not [fd for fd in Path("/proc/self/fd").iterdir() if folder in fd.resolve().parents]
    remove_users(path, [7])
    store.refresh()
    assert copies() == 3
    del store
    assert eventually(lambda: not copies() and set(threading.enumerate()) <= threads)


def test_a_load_that_a_commit_overtakes_is_not_kept(path, monkeypatch):
    store, load = Store(path), partition.PartitionFile.load

    def overtaken(file):
        monkeypatch.undo()
        records = load(file)
        remove_users(path, [7])
        store.refresh()
        return records

    monkeypatch.setattr(partition.PartitionFile, "load", overtaken)
    assert store.contains(7, "a")
    assert not store._snapshot._cache.held


@pytest.mark.parametrize(
    "walk",
    [
        lambda store: store.users().to_pylist(),
        lambda store: store.features(iter(["a"]))["user"].to_pylist(),
        lambda store: store.features(items=iter(["a"]))["user"].to_pylist(),
        lambda store: store.audience("a")["user"].to_pylist(),
        lambda store: [user for user, yes in zip(USERS, ask_all(store), strict=True) if yes],
    ],
)
def test_a_call_that_meets_a_commit_answers_from_one_generation(path, records, monkeypatch, walk):
    store, load = Store(path, refresh_seconds=NEVER), partition.PartitionFile.load

    def interrupted(file):
        monkeypatch.undo()
        loaded = load(file)
        write_store(path, records[::2], partitions=4, overwrite=True)
        return loaded

    monkeypatch.setattr(partition.PartitionFile, "load", interrupted)
    assert sorted(walk(store)) == sorted(USERS[::2])


@pytest.mark.parametrize("cache_bytes", [0, 2**30])
def test_an_estimate_outlasts_any_number_of_commits(path, records, monkeypatch, cache_bytes):
    """A commit that changes every file comes after each partition that the estimate reads."""
    store, load = Store(path, cache_bytes=cache_bytes), partition.PartitionFile.load
    halves = itertools.cycle([records[::2], records[1::2]])

    def interrupted(file):
        loaded = load(file)
        write_store(path, next(halves), partitions=4, overwrite=True)
        return loaded

    monkeypatch.setattr(partition.PartitionFile, "load", interrupted)
    listed = store.audience("a", threads=1)["user"].to_pylist()  # One writer at a time.
    assert sorted(listed) in map(sorted, (USERS[::2], USERS[1::2]))
    monkeypatch.setattr(Snapshot, "secured", lambda snapshot, _: snapshot)
    with pytest.raises(StoreError, match="is missing"):
        store.audience("a", threads=1)


def test_a_loop_outlasts_renames_but_not_a_change_ahead_of_it(path, records):
    first, second = iter(Store(path)), iter(Store(path))
    erased, _ = next(first), next(second)
    remove_users(path, [erased.user])
    assert len(list(first)) == 39
    write_store(path, records[::2], partitions=4, overwrite=True)
    with pytest.raises(StoreError, match="written over"):
        list(second)


def test_a_damaged_manifest_warns_once_and_stops_nothing(path, caplog):
    store, manifest = Store(path, refresh_seconds=0), path / "_manifest.json"
    saved = manifest.read_bytes()
    manifest.write_text("{")
    assert (all(ask_all(store)), store.contains(7, "a"), store.refresh()) == (True, True, False)
    assert caplog.text.count("cannot read the manifest") == 1
    manifest.write_bytes(saved)
    remove_users(path, [7])
    assert store.contains(7, "a") is None


@pytest.mark.parametrize("first", [Store.refresh, ask_all], ids=["a look", "a load"])
def test_a_store_that_is_gone_answers_nothing_until_it_is_back(path, first):
    store = Store(path, refresh_seconds=NEVER)
    assert store.contains(7, "a")
    (loaded,) = map(weakref.ref, store._snapshot._cache.held.values())
    path.rename(away := path.with_name("away"))
    with contextlib.suppress(StoreError):
        assert first(store) is False
    for call in ask_all, len, list, Store.files, lambda store: store.contains(7, "a"):
        with pytest.raises(StoreError, match="is gone"):
            call(store)
    assert loaded() is None
    away.rename(path)
    assert (store.refresh(), all(ask_all(store))) == (True, True)


@on("s3")
def test_a_look_that_hangs_brings_warnings_and_then_errors(
    root, records, monkeypatch, clock, caplog
):
    path = write_store(f"{root}/store", records)
    store = Store(path, refresh_seconds=0.02, max_stale_seconds=60)
    assert store.contains(7, "a")
    stalled, resume, version = threading.Event(), threading.Event(), _filesystem.version
    monkeypatch.setattr(
        _filesystem, "version", lambda at: (stalled.set(), resume.wait(60)) and version(at)
    )
    try:
        clock[0] = 0.021
        assert stalled.wait(60)
        remove_users(path, [7])
        for clock[0], warnings in (9, 0), (11, 1), (21, 1), (23, 2), (59, 3):
            assert store.contains(7, "a")
            assert caplog.text.count("erased users may still be answered") == warnings
        clock[0] = 61
        with pytest.raises(StoreError, match="last read 61 seconds ago"):
            store.contains(7, "a")
    finally:
        resume.set()
    assert (store.refresh(), store.contains(7, "a")) == (True, None)


def test_looks_that_fail_count_towards_the_age(path, clock):
    store = Store(path, max_stale_seconds=5)
    (path / "_manifest.json").write_text("{")
    clock[0] = 4
    assert store.contains(7, "a")
    clock[0] = 6
    with pytest.raises(StoreError, match="max_stale_seconds"):
        store.counts(["a"])


def test_a_store_that_was_idle_or_frozen_is_not_stale(path, clock, caplog):
    store = Store(path, max_stale_seconds=5)
    for clock[0] in 100, 200:
        assert store.contains(7, "a")
    assert not caplog.text


@pytest.mark.parametrize(("refresh", "stale"), [(1, 1), (None, 5), (0, 0), (1, "5"), (1, True)])
def test_a_limit_that_cannot_work_is_refused(path, refresh, stale):
    with pytest.raises(DpsetError, match="max_stale_seconds"):
        Store(path, refresh_seconds=refresh, max_stale_seconds=stale)


def test_closing_ends_the_thread_and_frees_the_records(path):
    threads = set(threading.enumerate())
    with Store(path, refresh_seconds=NEVER) as store:
        assert all(ask_all(store))
        held, kept_alive = list(map(weakref.ref, store._snapshot._cache.held.values())), store._live
    assert eventually(lambda: set(threading.enumerate()) <= threads)
    assert (any(each() for each in held), kept_alive.snapshot.manifest.records) == (False, 40)
    for call in ask_all, len, Store.refresh:
        with pytest.raises(StoreError, match="was closed"):
            call(store)
    store.close()
    assert repr(store) == f"<Store '{path}': closed>"


def test_closing_one_copy_leaves_the_others_open(path):
    data = pickle.dumps(Store(path))
    with pickle.loads(data) as other, pickle.loads(data) as one:
        assert (other.contains(7, "a"), one.contains(7, "a")) == (True, True)
        one.close()
        assert other.contains(7, "a")


def test_an_empty_path_is_not_the_working_folder(path, monkeypatch):
    monkeypatch.chdir(path)
    with pytest.raises(StoreError, match="the path is empty"):
        Store("")


def test_copies_on_disk_need_no_dev_fd(path, monkeypatch, caplog):
    monkeypatch.setattr(cache, "_HAS_DEV_FD", False)
    store = Store(path, cache_bytes=0)
    assert (all(ask_all(store)), len(store._snapshot._cache.held), caplog.text) == (True, 4, "")


def test_a_stray_file_does_not_hide_an_erasure(path):
    store = Store(path)
    assert all(ask_all(store))
    remove_users(path, [7])
    (path / "notes.txt").touch()
    assert (store.refresh(), store.contains(7, "a")) == (True, None)


@on("local", "s3")
def test_a_cached_query_waits_for_no_load_and_no_object_store(root, records, monkeypatch, clock):
    store = Store(write_store(f"{root}/store", records, 4), refresh_seconds=0.02)
    assert store.contains(7, "a")
    stalled, resume = threading.Semaphore(0), threading.Event()

    def slow(call, path):
        stalled.release()
        assert resume.wait(60)
        return call(path)

    for name in "read", "version":
        monkeypatch.setattr(_filesystem, name, functools.partial(slow, getattr(_filesystem, name)))
    with concurrent.futures.ThreadPoolExecutor() as pool:
        try:
            loading = pool.submit(store.contains, 0, "a")
            assert stalled.acquire(timeout=30)
            if root.startswith("s3"):
                clock[0] = 0.021
                assert stalled.acquire(timeout=30)
                clock[0] = 100
            assert pool.submit(store.contains, 7, "a").result(30)
        finally:
            resume.set()
        assert loading.result()


def test_an_overwrite_may_change_the_key(tmp_path, key_file):
    path, new = tmp_path / "store", bytes(32)
    store = encode_table(table(["ada"]), SURE, path, key=key_file)
    by_value = Store(path, key=KEY, refresh_seconds=0)
    assert store.contains("ada", "a")
    encode_table(table(["bob"]), SURE, path, key=new, overwrite=True)
    store.refresh()
    assert (store.get("ada"), store.get("bob").user) == (None, "bob")
    for each in store, by_value:
        with pytest.raises(MasterKeyError, match="use that key"):
            each.contains("bob", "a")
    key_file.write_text(new.hex())
    store.refresh()
    assert store.contains("bob", "a")


@pytest.mark.parametrize("cache_bytes", [0, 2**30])
def test_an_overwrite_may_change_pools_and_cleaning(path, records, cache_bytes):
    store = Store(path, cache_bytes=cache_bytes, refresh_seconds=0)
    assert all(ask_all(store))
    encode_table(table(USERS), Plan(20, within=0.5, pools=3), path, overwrite=True)
    assert (store.pools, all(ask_all(store)), store.contains(" 7", "a ")) == (3, True, True)
    assert store.contains("nobody", "a") is False
    with pytest.raises(StoreError, match="pooled"):
        store.get(7)
    write_store(path, records, overwrite=True, releases=[ReleaseFacts(ids="exact")])
    assert (store.pools, store.contains(7, "a"), store.contains(" 7", "a")) == (0, True, None)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_follows_even_if_a_lock_was_held(path):
    store = Store(path, cache_bytes=0, refresh_seconds=0.02)
    assert all(ask_all(store))
    held = list(map(weakref.ref, store._snapshot._cache.held.values()))

    def child():
        assert eventually(lambda: any(each() is None for each in held))
        assert ask_all(store).count(None) == 1

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    with store._snapshot._cache._lock:
        process.start()
    remove_users(path, [7])
    process.join(90)
    assert process.exitcode == 0


@pytest.mark.parametrize("pickler", [pickle, cloudpickle])
def test_a_store_travels_without_its_key_or_records(tmp_path, key_file, pickler, loads, caplog):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        store = encode_table(table(USERS), SURE, "store", key=key_file.name)
    assert all(ask_all(store))
    data = pickler.dumps(store)
    assert len(data) < 800
    assert (KEY in data, KEY.hex().encode() in data, caplog.text) == (False, False, "")
    loads.clear()
    assert all(pickle.loads(data).contains(7, "a") for _ in range(3))
    assert loads == [0]
    remove_users(tmp_path / "store", [7])
    assert eventually(lambda: pickle.loads(data).contains(7, "a") is None)


def test_a_key_by_value_warns_when_it_is_pickled(tmp_path, caplog):
    store = encode_table(table(["ada"]), SURE, tmp_path / "store", key=bytearray(KEY))
    assert not caplog.text
    assert pickle.loads(pickle.dumps(store)).contains("ada", "a")
    assert "the key is in its pickle" in caplog.text


def test_a_pinned_store_travels_with_its_generation(path):
    data = pickle.dumps(Store(path, refresh_seconds=None))
    moved, kept = pickle.loads(data), pickle.loads(data)
    assert kept.contains(7, "a")
    remove_users(path, [7])
    moved.refresh()
    assert (len(moved), moved.contains(7, "a")) == (39, None)
    assert (len(kept), all(ask_all(kept)), all(ask_all(pickle.loads(data)))) == (40, True, True)


@pytest.mark.slow
def test_other_processes_answer_or_say_why_not(path):
    store = Store(path)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        with pytest.raises(StoreError, match="not a complete store"):
            pool.apply(len, [_without_folder(path)])
        assert all(pool.starmap(store.contains, [(user, "a") for user in USERS]))


def _without_folder(path):
    store = Store(shutil.copytree(path, path.with_name("copy")))
    shutil.rmtree(path.with_name("copy"))
    return store


@pytest.mark.parametrize("epsilon", [0, 0.1, 3, np.log(3)])
def test_the_facts_are_those_of_the_plan(tmp_path, epsilon):
    plan = Plan(epsilon)
    store = encode_table(table(["ada"]), plan, tmp_path / "store")
    assert (store.epsilon, store.false_positive_rate) == (epsilon, plan.false_positive_rate)
    assert store.false_negative_rate == pytest.approx(plan.false_negative_rate)
    assert (
        repr(store)
        == f"<Store '{tmp_path}/store': 1 user(s), epsilon={epsilon * 1.0}, generation 1>"
    )
    unmarked = Store(write_store(tmp_path / "unmarked", [encode([], plan)]))
    assert unmarked.epsilon == (1.0986123 if epsilon == np.log(3) else epsilon)

    encode_table(table(["bob"]), Plan(5), tmp_path / "store", append=True)
    store.refresh()
    assert {store.epsilon, store.false_positive_rate, store.false_negative_rate} == {None}


def test_files_are_the_newest_generations_alone(path):
    store = Store(path, refresh_seconds=NEVER)
    remove_users(path, [7])
    shutil.copy(path / "part-2-00000.parquet", path / "part-3-00000.parquet")
    assert len(pq.read_table(store.files())) == 39


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_earlier_stores_answer_alike_from_disk(version):
    folder = ROOT / "protos/vectors" / version / "store"
    whole, mapped = (Store(folder, key=KEY, cache_bytes=size) for size in (2**30, 0))
    for record in whole:
        assert mapped.get(record.user) == record
        expected = whole.decode([record.user] * 20, range(20)).to_pylist()
        assert [mapped.contains(record.user, item) for item in range(20)] == expected


def test_a_pickle_without_the_newer_settings_opens(path):
    kept = ("_directory", "_seconds", "_cache_bytes", "_pinned", "_key")
    older = object.__new__(Store)
    vars(older).update({name: vars(Store(path))[name] for name in kept})
    assert len(older) == len(Store(path)) > 0
