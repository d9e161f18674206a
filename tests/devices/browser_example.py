"""The example of pipelines/devices in a real Chromium. `make test-browser` runs this file."""

import contextlib
import json
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request

import pytest

from dpset_beam import Store
from tests.devices import node
from tests.devices.uploads import PLAN
from tests.doc_examples import run_shell
from tests.support import KEY, ROOT, fits_rate

LATER_BOOKMARKS = [f"/later/{number}" for number in range(200)]


@pytest.fixture
def server(tmp_path, key_file):
    """The address of the example's server, which appends to `uploads.jsonl`."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    flags = [f"--key-file={key_file}", "--uploads=uploads.jsonl", f"--port={port}"]
    command = [sys.executable, ROOT / "pipelines/devices/server.py", *flags]
    with subprocess.Popen(command, cwd=tmp_path) as process:
        try:
            while process.poll() is None:
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def post(url, body):
    headers = {"Content-Type": "application/json", "Cookie": "user=bob"}
    request = urllib.request.Request(url, json.dumps(body).encode(), headers)
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()


def test_a_reload_and_a_second_tab_send_the_same_bytes_which_are_collected(server, tmp_path):
    script = node.PACKAGE / "test/browser/visit-example.js"
    subprocess.run(["node", script, server, "\n".join(LATER_BOOKMARKS)], check=True)
    lines = (tmp_path / "uploads.jsonl").read_text().splitlines()
    first, reloaded, second_tab, next_week = map(json.loads, lines)
    assert first == reloaded == second_tab
    assert (first["period"], next_week["period"]) == ("2025-03-10", "2025-03-17")

    weeks = "--period week --from 2025-03-10 --until 2025-03-24"
    flags = f"--epsilon 3 --key-file master.key {weeks} --strict"
    run_shell(f"dpset collect uploads.jsonl --output feed {flags}", tmp_path)
    for week, has_later in ("2025-03-10", False), ("2025-03-17", True):
        store = Store(tmp_path / "feed" / week, key=KEY)
        yeses = sum(store.contains("ada", item) for item in LATER_BOOKMARKS)
        rate = 1 - PLAN.false_negative_rate if has_later else PLAN.false_positive_rate
        assert fits_rate(yeses, len(LATER_BOOKMARKS), rate)

    # The server names the user, and refuses what could fill its disk.
    post(f"{server}/uploads", first)
    with pytest.raises(urllib.error.HTTPError, match="422"):
        post(f"{server}/uploads", first | {"encoding": "A" * 300_000})
    *_, replayed = (tmp_path / "uploads.jsonl").read_text().splitlines()
    assert json.loads(replayed) == first | {"user": "bob"}
