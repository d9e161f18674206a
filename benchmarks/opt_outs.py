"""Times `dpset encode` with a third of three million users excluded, against the same job without.

python -m benchmarks.opt_outs [FLAG ...]

The flags, such as --pools 64, go to both jobs.
"""

import sys
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from benchmarks.suite import commands
from benchmarks.suite.workloads import Workloads

_TURNS = 2


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = Workloads(Path(folder), None, shrink=1, turns=_TURNS).sparse()
        listed = Path(folder, "opt-outs.csv")
        pyarrow.csv.write_csv(pa.table({"user": [f"u{3 * n}" for n in range(10**6)]}), listed)
        encode = ["-m", "dpset_beam", "encode", str(rows.path), f"--output={rows.store}"]
        encode += [f"--epsilon={commands.EPSILON}", "--overwrite", *sys.argv[1:]]
        jobs = [
            commands.python(*encode, *more, cores=2) for more in ([], [f"--exclude-users={listed}"])
        ]
        plain, excluding = zip(*([job() for job in jobs] for _ in range(_TURNS)), strict=True)
    for measure in ("seconds", "processor_seconds"):
        without, within = (
            min(getattr(cost, measure) for cost in costs) for costs in (plain, excluding)
        )
        print(f"{measure}: {within:.2f} against {without:.2f}, a ratio of {within / without:.2f}")


if __name__ == "__main__":
    main()
