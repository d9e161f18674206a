"""A child that is forked while another thread makes the process's first query."""

import os
import subprocess
import sys

import pytest

from dpset_beam import Plan, encode_table

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")]

# The thread pauses at an import or a file, with the locks that it holds, and the main one forks.
SCRIPT = """
import os, signal, sys, threading, time
import dpset_beam

store, moment = sys.argv[1:]
reached = threading.Event()

def pause(event, arguments):
    if event in ("import", "open") and moment in str(arguments[0]) and not reached.is_set():
        reached.set()
        time.sleep(0.3)

def query():
    opened = dpset_beam.Store(store)
    assert opened.contains("ada", "tea")
    assert all(opened.decode(["ada"] * 99, ["tea"] * 99).to_pylist())

sys.addaudithook(pause)
threading.Thread(target=query).start()
assert reached.wait(200)
if (child := os.fork()) == 0:
    signal.alarm(200)
    query()
    os._exit(0)
assert os.waitpid(child, 0)[1] == 0
"""


@pytest.mark.parametrize("moment", ["numba.core.types", ".kernel", "pandas.core"])
def test_the_child_answers(tmp_path, moment):
    encode_table({"user": ["ada"], "item": ["tea"]}, Plan(30), tmp_path / "store")
    command = [sys.executable, "-W", "ignore", "-c", SCRIPT, tmp_path / "store", moment]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
