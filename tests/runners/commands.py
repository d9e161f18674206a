"""Runs programs as a user would, with nothing of the test process on their path."""

import os
import subprocess
import sys

from tests.doc_examples import code_blocks
from tests.runners.engines import ROOT


def attempt(*command, cwd=None, **variables):
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.run(
        [str(part) for part in command],
        cwd=cwd,
        env=inherited | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
        timeout=600,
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


def documented(word):
    """The one block of commands in docs/running.md that has `word`."""
    (code,) = (block.code for block in code_blocks(ROOT / "docs/running.md") if word in block.code)
    return code
