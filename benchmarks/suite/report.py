"""Rows of the printed table."""

from typing import NamedTuple


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "yes", False: "**no**", None: ""}[self.met]
        return f"| {self.work} | {self.measured} | {self.target} | {verdict} |"


HEADER = "| work | measured | target | met |\n|---|---|---|---|"


def at_most(work: str, ratio: float, limit: float, detail: str) -> Row:
    return Row(work, f"{ratio:.2f}× ({detail})", f"at most {limit:g}×", ratio <= limit)


def at_least(work: str, ratio: float, limit: float, detail: str) -> Row:
    return Row(work, f"{ratio:.2f}× ({detail})", f"at least {limit:g}×", ratio >= limit)


def under(work: str, value: float, limit: float, unit: str, detail: str = "") -> Row:
    measured = f"{value:.2f} {unit}" + (f" ({detail})" if detail else "")
    return Row(work, measured, f"under {limit:g} {unit}", value < limit)
