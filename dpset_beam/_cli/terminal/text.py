"""Figures and tables for people to read."""

import shutil
import textwrap
from collections.abc import Sequence

_WIDEST = 100


def wrapped(paragraph: str, first_indent: str = "", indent: str = "") -> str:
    """Fits the terminal. Paths and flags stay in one piece, so that they can be copied."""
    return textwrap.fill(
        paragraph,
        min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST),
        initial_indent=first_indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def percent(rate: float | None) -> str:
    return "-" if rate is None else f"{100 * rate:#.3g}%"


def size(count: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= scale:
            return f"{count / scale:.1f} {unit}"
    return f"{count:.0f} bytes"


def counted(count: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("ry") else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], widths)] for row in rows)
    return "\n".join("  " + "   ".join(line).rstrip() for line in lines)
