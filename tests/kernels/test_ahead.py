"""Helpers must compile the very kernels that their job needs, or they only take up a core."""

import subprocess
import sys

import pytest

from dpset_beam._kernels import ahead

pytestmark = pytest.mark.slow

SCRIPT = """
import sys
from dpset_beam._cli import main
from dpset_beam._kernels import ahead, band, blake3, lookup, wire

kernels = [f.compiled for m in (band, blake3, lookup, wire) for f in vars(m).values()
           if hasattr(f, "compiled")]
assert main(sys.argv[2:]) == 0
needed = [list(kernel.overloads) for kernel in kernels]
witness, steps = ahead._STEPS[sys.argv[1]]
assert witness.compiled.overloads
for step in steps:
    step()
assert needed == [list(kernel.overloads) for kernel in kernels]
"""
HELPED = """
import multiprocessing, os
from dpset_beam import _progress
from dpset_beam._kernels import ahead, lookup

os.sched_getaffinity = lambda _: {0, 1}
step = ahead._STEPS["encode"][1][-1]
ahead._STEPS["one"] = lookup._build, [step]
for helpers in 1, 0:
    ahead.compile_beside("one")
    assert len(multiprocessing.active_children()) == helpers
    for helper in multiprocessing.active_children():
        helper.join()
step()
assert not _progress.tallies()
"""


def python(folder, *arguments):
    done = subprocess.run([sys.executable, "-c", *arguments], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_each_step_compiles_what_its_job_does(tmp_path):
    (tmp_path / "rows.csv").write_text("user,item\nada,a\n")
    jobs = {"encode": "encode rows.csv --epsilon 3 --output store", "decode": "query store ada a"}
    assert jobs.keys() == ahead._STEPS.keys()
    for job, command in jobs.items():
        python(tmp_path, SCRIPT, job, *command.split())


@pytest.mark.skipif(sys.platform != "linux", reason="helpers are forked")
def test_a_helper_leaves_its_code_in_the_cache_and_runs_only_once(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    python(tmp_path, HELPED)
