import os
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow

WITHOUT_AVX = """
import sys, pytest
from dpset_beam._kernels import blake3
status = pytest.main(["-q", "-p", "no:cacheprovider", *sys.argv[1:]])
assembly = "".join(blake3.fill_pairs.compiled.inspect_asm().values())
assert assembly and "ymm" not in assembly, "AVX was still on"
assert blake3.LANES == 8
sys.exit(status)
"""

SIXTEEN_LANES = """
import sys, pytest
from dpset_beam._kernels import blake3, compress
for module in (blake3, compress):
    module.LANES, module.LAST_EIGHT = 16, 8
status = pytest.main(["-q", "-p", "no:cacheprovider", *sys.argv[1:]])
assert "<16 x i32>" in "".join(blake3.fill_pairs.compiled.inspect_llvm().values())
sys.exit(status)
"""


def passes(script, tests, cache, **variables):
    command = [sys.executable, "-c", script, *tests, "-m", "not slow"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    print(done.stdout, done.stderr)
    return done.returncode == 0


def test_the_kernels_are_right_without_avx2(tmp_path):
    tests = [
        f"tests/kernels/test_{name}.py"
        for name in ("blake3", "band", "grid", "tables", "known_answers")
    ]
    plain_cpu = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert passes(WITHOUT_AVX, [*tests, "tests/conformance"], tmp_path, **plain_cpu)


def test_the_hashes_for_avx512_are_right_on_any_cpu(tmp_path):
    tests = [f"tests/kernels/test_{name}.py" for name in ("blake3", "grid", "known_answers")]
    assert passes(SIXTEEN_LANES, tests, tmp_path)
