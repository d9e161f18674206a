"""Long calls on several threads."""

import os
import signal
import threading

import numpy as np
import pyarrow as pa
import pytest

from dpset_beam import (
    DpsetError,
    Plan,
    RecordError,
    _machine,
    _progress,
    _threads,
    decode,
    decode_rows,
    encode,
    encode_table,
)
from dpset_beam._inputs import frames
from dpset_beam._records import encoder
from dpset_beam._release import grouping
from dpset_beam._warnings import strictly, warn


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(_threads, "_LEAST_ROWS", 100)


def threads_used(threads, tasks=8):
    with _threads.using(threads):
        return set(_threads.ordered_map(lambda _: threading.current_thread(), range(tasks)))


def test_tasks_run_at_once_and_come_back_in_order():
    everyone = threading.Barrier(3, timeout=60)
    with _threads.using(3):
        done = list(_threads.ordered_map(lambda task: (everyone.wait(), task)[1], range(9)))
    assert done == list(range(9))
    assert not [each for each in threading.enumerate() if each.name.startswith("dpset_")]


def test_small_calls_and_other_threads_stay_serial(monkeypatch):
    monkeypatch.setattr(_machine, "cores", lambda: 4)
    here, found = threading.current_thread(), []
    assert threads_used(1) == threads_used(4, tasks=1) == {here}
    assert set(_threads.ordered_map(lambda _: threading.current_thread(), range(8))) == {here}
    (other := threading.Thread(target=lambda: found.append(threads_used(None)))).start()
    other.join()
    assert found == [{other}]
    if here is threading.main_thread():
        assert here not in threads_used(None)


def test_an_interrupt_drops_the_tasks_that_wait():
    started = []

    def interrupt(task):
        started.append(task)
        if task == 1:
            os.kill(os.getpid(), signal.SIGINT)

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread gets signals")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), _threads.using(2):
            list(_threads.ordered_map(interrupt, range(10**6)))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(started) < 1000


def test_a_strict_caller_hears_the_warnings_of_its_tasks():
    with pytest.raises(DpsetError, match="odd"), strictly(True), _threads.using(2):
        list(_threads.ordered_map(warn, ["odd", "odd"]))


@pytest.mark.parametrize("threads", [0, -1, True, 1.5, "2"])
def test_a_bad_number_is_refused(threads):
    with pytest.raises(DpsetError, match="threads="):
        decode(encode([1], Plan(3)), range(100), threads=threads)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000\n"}, 64),
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
    ],
)
def test_a_container_limits_the_cores(tmp_path, monkeypatch, files, expected):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_machine, "_cpu_quota", _machine._cpu_quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert _machine.cores() == expected


def test_records_give_the_same_answers_on_any_number_of_threads():
    records = [encode(range(500), Plan(3), user=user).SerializeToString() for user in "abc"]
    items, column = np.arange(1001), pa.array([*records, None] * 250 + [records[0]])
    assert np.array_equal(*(decode(records[0], items, threads=n) for n in (1, 3)))
    for encodings in column, column.dictionary_encode(), pa.chunked_array([column[:7], column[7:]]):
        assert decode_rows(encodings, items, threads=3) == decode_rows(column, items, threads=1)
    with pytest.raises(RecordError, match="row 1,001 of"):
        decode_rows([*column[:-1].to_pylist(), b"\xff"], items, threads=3)


@pytest.mark.parametrize("pools", [None, 5])
def test_a_table_in_many_pieces_gives_each_user_one_whole_set(tmp_path, monkeypatch, pools):
    monkeypatch.setattr(frames, "BATCH_ROWS", 700)
    monkeypatch.setattr(grouping, "_PAIRS_A_RANGE", 300)
    monkeypatch.setattr(encoder, "_RUN_BYTES", 2**16)
    rows = np.arange(3000)
    table, plan = pa.table({"user": rows % 401, "item": rows % 11}), Plan(8, pools=pools)
    store = encode_table(table, plan, tmp_path / "store", threads=3)
    assert len(store) == (pools or 401)
    assert len({record.salt for record in store}) == len(store)
    assert store.decode(table["user"], table["item"]).true_count > 2980
    assert store.decode(table["user"], rows + 11).true_count < 20


def test_a_long_call_can_show_progress(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(_progress, "_LOG_SECONDS", 0.001)
    record, items = encode([1], Plan(3)), np.arange(2**21)
    decode(record, items)
    assert not capsys.readouterr().err
    for _ in range(100):
        decode(record, np.tile(items, 2), progress=True, threads=1)
        if "2,097,152 queries answered" in capsys.readouterr().err:
            return
    pytest.fail("no progress was shown")
