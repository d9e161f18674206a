"""The docs page: its measured blocks, each between two marker comments, and its images."""

import os
import platform
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numba
from matplotlib.figure import Figure

# A cell of None is a figure that is not to be had. Its column is left out.
Row = Mapping[str, str | None]


class Page:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._text = path.read_text(encoding="utf-8")

    def fill(self, name: str, *paragraphs: str) -> None:
        """Replaces what stands between <!-- name --> and <!-- /name -->."""
        block = "\n\n".join(paragraphs)
        self._text, found = re.subn(
            f"(?s)<!-- {name} -->.*?<!-- /{name} -->",
            lambda _: f"<!-- {name} -->\n\n{block}\n\n<!-- /{name} -->",
            self._text,
        )
        if found != 1:
            raise SystemExit(f"{self.path} needs one pair of markers named {name}, not {found}")
        print(block, end="\n\n", flush=True)

    def add_image(self, name: str, figure: Figure) -> None:
        folder = self.path.parent / "images"
        folder.mkdir(exist_ok=True)
        figure.savefig(folder / f"{name}.png", dpi=120)

    def save(self) -> None:
        self.path.write_text(self._text, encoding="utf-8")


def table(rows: Sequence[Row]) -> str:
    columns = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    lines = [columns, ["--:"] * len(columns)]
    lines += [[row[name] or "" for name in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def power_of_two(number: int) -> str:
    return f"2^{number.bit_length() - 1}"


def three_digits(number: float) -> str:
    return f"{number:,.0f}" if number >= 99.95 else f"{number:#.3g}"


def describe_machine() -> str:
    processor = platform.processor() or platform.machine()
    if (details := Path("/proc/cpuinfo")).exists() and (
        model := re.search(r"model name\s*: (.*)", details.read_text())
    ):
        processor = model[1]
    return (
        f"Measured on one of {os.cpu_count()} cores ({processor}), with Python "
        f"{platform.python_version()} and Numba {numba.__version__}."
    )
