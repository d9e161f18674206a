"""The example server under load, while another process changes its store."""

import concurrent.futures
import contextlib
import http.client
import itertools
import json
import math
import os
import socket
import subprocess
import sys
import threading
import time

import pyarrow as pa
import pytest

from dpset_beam import Plan, Store, encode_table, remove_users
from dpset_beam._store import partition_counts
from tests.doc_examples import code_blocks, run_page
from tests.emulators import on
from tests.feeds import add_week
from tests.support import ROOT

pytestmark = pytest.mark.slow

COMMITS, REFRESH_SECONDS = 50, 1
USERS, ITEMS = [f"u{user}" for user in range(60)], ["a", "b", "c"]
PAIRS = list(itertools.product(USERS, ITEMS))


@contextlib.contextmanager
def server(store, key_file, workers=2, **more):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [
        sys.executable,
        ROOT / "pipelines/serve.py",
        f"--port={port}",
        f"--workers={workers}",
    ]
    settings = {"DPSET_STORE": store, "DPSET_KEY_FILE": str(key_file)} | more
    with subprocess.Popen(command, env=os.environ | settings) as process:
        try:
            while process.poll() is None:
                with contextlib.suppress(ConnectionError):
                    assert get(port, "x" * 20_000, "a")[0] == 422
                    break
                time.sleep(0.1)
            yield port
        finally:
            process.terminate()


def get(port, user, item):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as client:
        client.request("GET", f"/contains?user={user}&item={item}")
        response = client.getresponse()
        return response.status, response.read()


def faults(requests, generations, allowance):
    """The requests whose answer was that of no generation that they were allowed to see."""

    def is_allowed(pair, began, ended, answer):
        ends = [generation[1] for generation in generations[1:]] + [math.inf]
        return any(
            answers[pair] == answer and born <= ended and began <= replaced + allowance
            for (born, _, answers), replaced in zip(generations, ends, strict=True)
        )

    return [request for request in requests if not is_allowed(*request)]


@on("local", "s3")
def test_the_server_follows_fifty_commits(root, key_file, monkeypatch):
    pytest.importorskip("fastapi")
    monkeypatch.setattr(partition_counts, "_pieces", lambda *_: 4)
    path, generations, done = f"{root}/store", [], threading.Event()

    def write(users, plan, **mode):
        rows = pa.table({"user": users, "item": ["a"] * len(users)})
        encode_table(rows, plan, path, key=key_file, **mode)

    def commit(number):
        # Small ε makes the generations' answers differ. Erased users never come back.
        began, rest = time.monotonic(), USERS[number + 1 :]
        if number % 12 == 11:
            write(rest, Plan(1, within=0.02, pools=5), overwrite=True)
        elif number % 3 == 0:
            write(rest[:-5], Plan(1), overwrite=True)
        elif number % 3 == 1:
            remove_users(path, USERS[: number + 3])
        else:
            write(USERS[-5:], Plan(1), append=True)
        ended, store = time.monotonic(), Store(path, key=key_file, refresh_seconds=None)
        answers = store.decode(*zip(*PAIRS, strict=True)).to_pylist()
        generations.append((began, ended, dict(zip(PAIRS, answers, strict=True))))

    def client(port, step):
        requests = []
        for turn in itertools.takewhile(lambda _: not done.wait(0.05), itertools.count()):
            pair, began = PAIRS[turn * step % len(PAIRS)], time.monotonic()
            status, body = get(port, *pair)
            assert status == 200, body
            requests.append((pair, began, time.monotonic(), json.loads(body)["member"]))
        return requests

    commit(0)
    with server(path, key_file) as port, concurrent.futures.ThreadPoolExecutor() as pool:
        clients = [pool.submit(client, port, step) for step in (7, 11, 13, 17)]
        try:
            for number in range(1, COMMITS + 1):
                commit(number)
                time.sleep(1.5 if number % 25 == 0 else 0.1)
        finally:
            done.set()
        requests = [request for each in clients for request in each.result()]

    slowest = max(ended - began for _, began, ended, _ in requests)
    allowance = REFRESH_SECONDS + (0 if os.path.isdir(path) else slowest)
    least = next(
        n / 20 for n in itertools.count() if n > 99 or not faults(requests, generations, n / 20)
    )
    print(f"{len(requests)} requests, slowest {slowest:.2f} s, stale for at most {least} s")
    assert len(requests) > COMMITS
    assert faults(requests, generations, allowance) == []
    pinned = [(pair, *times, generations[0][2][pair]) for pair, *times, _ in requests]
    assert faults(pinned, generations, REFRESH_SECONDS)


def test_faults_of_the_storage_are_a_503(tmp_path, key_file, monkeypatch):
    pytest.importorskip("fastapi")
    monkeypatch.setattr(partition_counts, "_pieces", lambda *_: 4)
    rows, path = pa.table({"user": USERS, "item": ["a"] * 60}), tmp_path / "store"
    files = encode_table(rows, Plan(3), path, key=key_file).files()
    with server(str(path), key_file, workers=1, DPSET_MAX_STALE_SECONDS="3") as port:
        for file in files:  # Reading a folder is an OSError.
            os.remove(file)
            os.mkdir(file)
        statuses = {user: get(port, user, "a")[0] for user in USERS}
        assert set(statuses.values()) == {200, 503}
        (path / "_manifest.json").write_text("{")
        time.sleep(3.1)
        assert get(port, min(statuses, key=statuses.get), "a")[0] == 503


def test_the_server_follows_a_window(tmp_path, key_file):
    pytest.importorskip("fastapi")
    feed = str(tmp_path / "feed")
    add_week(feed, 0, [("ada", "a")], key=key_file)
    with server(feed, key_file, workers=1, DPSET_LAST="1") as port:
        assert get(port, "ada", "a") == (200, b'{"member":true}')
        add_week(feed, 1, [("ada", "b")], key=key_file)
        time.sleep(REFRESH_SECONDS)
        assert get(port, "ada", "a") == (200, b'{"member":false}')


def test_the_page_on_serving_runs_and_prints_what_it_shows(tmp_path):
    page = ROOT / "docs/use/serving.md"
    output = run_page(page, tmp_path).output
    (shown,) = (block.code for block in code_blocks(page) if block.language == "text")
    assert output.startswith(shown)
    assert "The compiled code is in" in output
