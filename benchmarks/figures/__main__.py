"""Rewrites the charts and tables of docs/design/paper.md: every part, unless some are named.

Only the part `times` needs a machine that is otherwise idle.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks import command_line, datasets
from benchmarks.figures import (
    alp_check,
    any_epsilon,
    paper_accuracy,
    paper_times,
    real_data,
    space,
    vandermonde,
)
from benchmarks.figures.page import Page, describe_machine

_DOCS = Path(__file__).parents[2] / "docs/design"


def _times(page: Page) -> None:
    page.fill("machine", describe_machine())
    paper_times.report(page)
    vandermonde.report_times(page)


def main() -> None:
    parts: dict[str, Callable[[Page], None]] = {
        "any-epsilon": any_epsilon.report,
        "paper-points": paper_accuracy.report,
        "space": space.report,
        "real-data": lambda page: real_data.report(page, options.data),
        "vandermonde": vandermonde.report_error,
        "opendp": alp_check.report,
        "times": _times,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.figures", description=__doc__)
    command_line.add_parts(parser, "parts", parts)
    datasets.add_option(parser, *datasets.ALL)
    parser.add_argument("--docs", type=Path, default=_DOCS, help="the folder of paper.md")
    options: argparse.Namespace = parser.parse_args()
    if not (path := options.docs / "paper.md").is_file():
        parser.error(f"{path} is missing; give --docs the folder that holds it")
    if not options.data:
        if "real-data" in options.parts:
            parser.error("real-data needs --data, the folder of the public data sets")
        del parts["real-data"]
        if not options.parts:
            print("Without --data, the part real-data stays as it is.")

    for name in options.parts or parts:
        started = time.monotonic()
        parts[name](Page(path))
        print(f"Rewrote the part {name} in {time.monotonic() - started:.0f} s.\n")


if __name__ == "__main__":
    main()
