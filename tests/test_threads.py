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
    _threads,
    decode,
    decode_rows,
    encode,
)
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
