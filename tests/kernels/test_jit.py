import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow

HELPER = "from dpset_beam._kernels.jit import helper\n@helper\ndef value(): return {}\n"
KERNEL = """
from dpset_beam._kernels.jit import kernel
from dpset_beam._kernels.toy_helper import value
@kernel
def call(): return value()
"""
# The real entry point, with a command that runs only the toy kernel.
SCRIPT = """
import dpset_beam._cli as cli
from dpset_beam._kernels.toy import call
cli.main = lambda **_: print(call())
cli.run()
"""


def test_an_upgrade_of_a_helper_alone_is_compiled_anew_and_says_so(tmp_path):
    package = tmp_path / "dpset_beam"
    shutil.copytree(ROOT / "dpset_beam", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "_kernels/toy.py").write_text(KERNEL)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(value):
        (package / "_kernels/toy_helper.py").write_text(HELPER.format(value))
        command, environment = [sys.executable, "-c", SCRIPT], os.environ | settings
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        return int(done.stdout), b"compiling" in done.stderr

    assert [run(1), run(1), run(2)] == [(1, True), (1, False), (2, True)]
