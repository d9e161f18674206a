"""The docs page: its measured blocks, each between two marker comments, its tables and charts."""

import csv
import os
import platform
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import numba
from matplotlib.figure import Figure

Row = Mapping[str, str]


class Page:
    def __init__(self, path: Path) -> None:
        self._path = path

    def fill(self, name: str, block: str) -> None:
        """Replaces what stands between <!-- name --> and <!-- /name -->."""
        if not block.startswith("|"):
            block = textwrap.fill(block, 100)
        text, found = re.subn(
            f"(?s)<!-- {name} -->.*?<!-- /{name} -->",
            lambda _: f"<!-- {name} -->\n\n{block}\n\n<!-- /{name} -->",
            self._path.read_text(encoding="utf-8"),
        )
        if found != 1:
            raise SystemExit(f"{self._path} needs one pair of markers named {name}, not {found}")
        self._path.write_text(text, encoding="utf-8")
        print(block, end="\n\n", flush=True)

    def add_image(self, name: str, figure: Figure) -> None:
        figure.savefig(self._folder("images") / f"{name}.png", dpi=120)

    def add_table(self, name: str, rows: Sequence[Row]) -> None:
        """For a table that is too long for the page."""
        path = self._folder("tables") / f"{name}.csv"
        with open(path, "w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)

    def _folder(self, name: str) -> Path:
        folder = self._path.parent / name
        folder.mkdir(exist_ok=True)
        return folder


def table(rows: Sequence[Row]) -> str:
    lines = [list(rows[0]), ["--:"] * len(rows[0]), *(list(row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def power_of_two(number: int) -> str:
    return f"2^{number.bit_length() - 1}"


def describe_machine() -> str:
    processor = platform.processor() or platform.machine()
    if (details := Path("/proc/cpuinfo")).exists() and (
        model := re.search(r"model name\s*: (.*)", details.read_text())
    ):
        processor = model[1]
    return (
        f"Times were measured on one of {os.cpu_count()} cores ({processor}), with Python "
        f"{platform.python_version()} and Numba {numba.__version__}."
    )
