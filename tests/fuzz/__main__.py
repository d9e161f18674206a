"""`make fuzz`: runs the fuzzers in a process whose kernels check every index."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path


def run_checked(*arguments, optimize=True, **options):
    settings = {"NUMBA_BOUNDSCHECK": "1"} | ({} if optimize else {"NUMBA_OPT": "0"})
    # Numba's cache ignores NUMBA_BOUNDSCHECK, so the checked kernels need one of their own.
    with tempfile.TemporaryDirectory() as cache:
        return subprocess.run(
            [sys.executable, "-X", "faulthandler", "-m", "tests.fuzz.campaign", *arguments],
            cwd=Path(__file__).parents[2],
            env={**os.environ, **settings, "NUMBA_CACHE_DIR": cache},
            **options,
        )


if __name__ == "__main__":
    sys.exit(run_checked(*sys.argv[1:]).returncode)
