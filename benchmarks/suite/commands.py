"""Times whole commands, start-up included."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

# A child starts with its parent's peak memory, so a small process stands in between.
_LAUNCHER = """
import os, resource, subprocess, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
subprocess.run(sys.argv[2:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9)
"""


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def python(*arguments: str | Path, cores: int = 1, turns: int = 1, **variables: str) -> Cost:
    """The fastest of some runs, each held to so many cores."""
    command = [sys.executable, "-S", "-c", _LAUNCHER, str(cores), sys.executable, *arguments]
    # As in an installed package, Python may keep our modules compiled.
    variables["PYTHONDONTWRITEBYTECODE"] = ""
    costs = []
    for _ in range(turns):
        start = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
        if done.returncode:
            raise RuntimeError(f"{arguments} failed:\n{done.stderr}")
        costs.append(Cost(time.perf_counter() - start, float(done.stdout)))
    return min(costs)


def dpset(*arguments: str | Path, cores: int = 1, turns: int = 1, **variables: str) -> Cost:
    return python("-m", "dpset_beam", *arguments, cores=cores, turns=turns, **variables)
