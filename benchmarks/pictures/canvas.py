"""A small SVG canvas, with one palette for light pages and one for dark.

A picture paints its own background, so it stays legible where a page's theme is not the system's.
"""

from collections.abc import Iterable
from html import escape
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
WIDTH = 736  # That of the site's text.
LINE_HEIGHT = 18

# Each colour on a light page and on a dark one. Orange marks raw data, and blue what is released.
_COLOURS = {
    "paper": ("#ffffff", "#16191d"),
    "ink": ("#1f2328", "#e6e9ed"),
    "grey": ("#59636e", "#a3adb8"),
    "rule": ("#d8dde3", "#3a414a"),
    "grey-tint": ("#f3f5f7", "#23282e"),
    "blue": ("#0067a3", "#62b5ee"),
    "blue-tint": ("#e3f1fb", "#14304a"),
    "orange": ("#b34d00", "#f5a05c"),
    "orange-tint": ("#fdefe2", "#3f2817"),
    "green": ("#007d5b", "#4fd1a5"),
}


def _style() -> str:
    def palette(theme: int) -> str:
        return " ".join(
            f".{name}{{fill:{pair[theme]}}} .{name}-line{{stroke:{pair[theme]}}}"
            for name, pair in _COLOURS.items()
        )

    return (
        "text{font-family:Helvetica,Arial,sans-serif} .bold{font-weight:bold}\n"
        f"{palette(0)}\n@media (prefers-color-scheme:dark){{{palette(1)}}}"
    )


class Canvas:
    """A picture. Its description is what a screen reader says."""

    def __init__(self, height: int, description: str) -> None:
        self._height = height
        self._shapes = [f"<title>{escape(description)}</title>", f"<style>{_style()}</style>"]
        self.rectangle(0.5, 0.5, WIDTH - 1, height - 1, "paper rule-line", radius=8)

    def rectangle(
        self, x: float, y: float, width: float, height: float, style: str, radius: int = 6
    ) -> None:
        self._shapes.append(
            f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" '
            f'rx="{radius}" class="{style}"/>'
        )

    def text(
        self,
        x: float,
        y: float,
        words: str,
        style: str = "ink",
        *,
        size: int = 14,
        anchor: str = "middle",
    ) -> None:
        """Writes one line or several, centred on the height `y`."""
        lines = words.split("\n")
        baseline = y + 0.35 * size - (len(lines) - 1) * LINE_HEIGHT / 2
        for number, line in enumerate(lines):
            self._shapes.append(
                f'<text x="{x:.1f}" y="{baseline + number * LINE_HEIGHT:.1f}" font-size="{size}" '
                f'text-anchor="{anchor}" class="{style}">{escape(line)}</text>'
            )

    def box(self, x: float, y: float, width: float, height: float, words: str, colour: str) -> None:
        self.rectangle(x, y, width, height, f"{colour}-tint {colour}-line")
        self.text(x + width / 2, y + height / 2, words)

    def line(
        self,
        points: Iterable[tuple[float, float]],
        colour: str,
        *,
        width: float = 1,
        dashed: bool = False,
    ) -> None:
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        dashes = ' stroke-dasharray="5 4"' if dashed else ""
        self._shapes.append(
            f'<polyline points="{path}" fill="none" stroke-width="{width}" '
            f'stroke-linejoin="round" class="{colour}-line"{dashes}/>'
        )

    def arrow(self, left: float, right: float, y: float) -> None:
        self.line([(left, y), (right, y)], "grey", width=1.5)
        self.line([(right - 6, y - 4), (right, y), (right - 6, y + 4)], "grey", width=1.5)

    def svg(self) -> str:
        opening = (
            f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{WIDTH}" '
            f'height="{self._height}" viewBox="0 0 {WIDTH} {self._height}">'
        )
        return "\n".join([opening, *self._shapes, "</svg>\n"])
