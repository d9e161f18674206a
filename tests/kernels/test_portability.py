import os
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow

SCRIPT = """
import sys, pytest
from dpset_beam._kernels import blake3
status = pytest.main(["-q", "-p", "no:cacheprovider", *sys.argv[1:]])
assembly = "".join(blake3.fill_pairs.compiled.inspect_asm().values())
assert assembly and "ymm" not in assembly, "AVX was still on"
sys.exit(status)
"""


def test_the_kernels_are_right_without_avx2(tmp_path):
    plain_cpu = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    tests = [f"tests/kernels/test_{name}.py" for name in ("blake3", "band", "tables")]
    command = [sys.executable, "-c", SCRIPT, *tests, "tests/conformance", "-m", "not slow"]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | plain_cpu, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
