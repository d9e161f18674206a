"""python -m benchmarks.figures [--shared DIR] [--docs DIR]"""

import argparse
import time
from pathlib import Path

from benchmarks import figures
from benchmarks.figures import alp_check, paper_charts, paper_points, real_data, space, vandermonde
from benchmarks.figures.page import Page, describe_machine

_ROOT = Path(__file__).parents[2]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.figures", description=figures.__doc__
    )
    parser.add_argument(
        "--shared",
        type=Path,
        default=_ROOT.parent / "shared",
        help="an optional folder with paper-figures.csv and the real data under data/",
    )
    parser.add_argument("--docs", type=Path, default=_ROOT / "docs", help="the folder of paper.md")
    arguments = parser.parse_args()

    started = time.monotonic()
    page = Page(arguments.docs / "paper.md")
    page.fill("machine", describe_machine())
    points = paper_points.run(arguments.shared / "paper-figures.csv")
    paper_points.report(page, points)
    paper_charts.draw(page, points)
    space.report(page)
    real_data.report(page, arguments.shared / "data")
    vandermonde.report(page)
    alp_check.report(page)
    page.save()
    print(f"Rewrote {page.path} in {time.monotonic() - started:.0f} s.")


if __name__ == "__main__":
    main()
