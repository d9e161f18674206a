"""Runs programs as a user would, with nothing of the test process on their path."""

import os
import subprocess
import sys
import sysconfig

from tests.doc_examples import code_blocks
from tests.runners.engines import ONLINE, ROOT


def attempt(*command, cwd=None, online=False, **variables):
    """Only a command that is `online` may leave loopback, as pip must."""
    environment = ONLINE if online else os.environ
    inherited = {name: value for name, value in environment.items() if name != "PYTHONPATH"}
    return subprocess.run(
        [str(part) for part in command],
        cwd=cwd,
        env=inherited | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
        timeout=900,
    )


def run(*command, **settings):
    """Runs a command that must succeed, and returns what it printed."""
    done = attempt(*command, **settings)
    assert done.returncode == 0, f"{done.stdout[-3000:]}\n{done.stderr[-6000:]}"
    return done.stdout


def dpset(*arguments):
    return run(sys.executable, "-m", "dpset_beam", *arguments)


def try_dpset(*arguments):
    return attempt(sys.executable, "-m", "dpset_beam", *arguments)


def documented(*words):
    """The commands in docs/release/running.md that have these words, one block for each."""
    blocks, script = code_blocks(ROOT / "docs/release/running.md"), ""
    for word in words:
        (code,) = (block.code for block in blocks if word in block.code)
        script += code
    return script


def as_a_reader(**variables):
    """The variables with which a shell finds this checkout's `dpset` and `python`."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    return {"PATH": path, "PYTHONPATH": str(ROOT), **variables}
