"""A worker's first moments: many threads at once, no compiled kernels, perhaps nowhere to write."""

import json
import os
import shutil
import sys

import pytest

from dpset_beam import Plan
from tests.runners.commands import attempt, run
from tests.runners.engines import ROOT
from tests.runners.sample import check_rate

THREADS, ITEMS = 16, 5000
# Even the imports race: each public name is loaded on first use.
WORKER = f"""
import json, threading
from concurrent.futures import ThreadPoolExecutor
import dpset_beam

def work(number):
    items, others = range({ITEMS}), range({ITEMS}, {2 * ITEMS})
    together.wait()
    record = dpset_beam.encode(list(items), dpset_beam.Plan(3), user=str(number))
    found, invented = (dpset_beam.decode(record, list(asked)) for asked in (items, others))
    return int((~found).sum()), int(invented.sum())

together = threading.Barrier({THREADS})
with ThreadPoolExecutor({THREADS}) as threads:
    print(json.dumps([dpset_beam.__file__, list(threads.map(work, range({THREADS})))]))
"""
# Root ignores a folder's mode until it gives up this capability.
SETPRIV = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
UNPRIVILEGED = SETPRIV if os.geteuid() == 0 else []


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """An empty home, and a copy of the package without its compiled kernels."""
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    compiled = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "dpset_beam", tmp_path / "packages" / "dpset_beam", ignore=compiled)
    (tmp_path / "home").mkdir()
    yield tmp_path
    run("chmod", "-R", "u+w", tmp_path)


def check_worker(machine, *prefix):
    settings = {"HOME": machine / "home", "PYTHONPATH": machine / "packages"}
    printed = run(*prefix, sys.executable, "-c", WORKER, cwd=machine, **settings)
    imported, errors = json.loads(printed)
    assert imported.startswith(str(machine))
    missed, invented = map(sum, zip(*errors, strict=True))
    check_rate(missed, THREADS * ITEMS, Plan(3).false_negative_rate)
    check_rate(invented, THREADS * ITEMS, Plan(3).false_positive_rate)


def test_threads_share_a_cold_start_and_leave_a_cache_that_serves_read_only(machine):
    check_worker(machine)
    kernels = {path: path.stat().st_mtime_ns for path in machine.rglob("*.kernel")}
    assert kernels
    check_worker(machine)
    assert {path: path.stat().st_mtime_ns for path in machine.rglob("*.kernel")} == kernels

    # As in a container: the cache is read-only, and whatever is compiled would go to the home.
    run("chmod", "-R", "a-w", machine / "packages")
    check_worker(machine, *UNPRIVILEGED)
    assert (machine / "home/.cache/dpset-beam").is_dir()
    assert {path: path.stat().st_mtime_ns for path in machine.rglob("*.kernel")} == kernels


def test_a_worker_needs_to_write_neither_its_home_nor_its_packages(machine):
    run("chmod", "-R", "a-w", machine)
    for folder in ("home", "packages/dpset_beam/_kernels"):
        assert attempt(*UNPRIVILEGED, "mkdir", machine / folder / "probe").returncode != 0
    before = set(machine.rglob("*"))
    check_worker(machine, *UNPRIVILEGED)
    assert set(machine.rglob("*")) == before
