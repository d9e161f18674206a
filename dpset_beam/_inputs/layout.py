"""The one interface behind which every file format stands."""

import abc
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import pyarrow as pa

from dpset_beam._inputs.rejects import Reject
from dpset_beam._inputs.source import Source

# How much of a file one worker takes at a time.
SPLIT_BYTES = 2**24
SPLIT_ROWS = 2**19
# Reading gives batches of ids, malformed rows, and warnings.
Found: TypeAlias = pa.RecordBatch | Reject | str


class Span(NamedTuple):
    """A range of a file, in whatever the format counts: bytes, row groups or stripes."""

    start: int
    stop: int | None = None
    # The lines or rows in it. None unless it provably ends with a row.
    lines: int | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout(abc.ABC):
    """What was learnt from a first look at a file: enough to read any part of it."""

    source: Source
    start: int = 0
    first_line: int = 1
    warnings: tuple[str, ...] = ()
    # The roles that the file has no column for, with the error to raise if nothing makes up for it.
    absent: dict[str, str] = dataclasses.field(default_factory=dict)
    is_empty: bool = False
    # Whether the items are bytes of a fixed length, which are never trimmed.
    raw_items: bool = False

    @abc.abstractmethod
    def read(self, span: Span, line: int) -> Iterator[Found]:
        """The untrimmed ids in a span that begins with that line, and null for an absent role."""

    @abc.abstractmethod
    def estimate(self) -> float:
        """About how many pairs the file holds."""

    def cut(self) -> Iterator[Span]:
        """Proposes spans that cover the file, the last one with no stop."""
        yield Span(self.start)

    def align(self, span: Span) -> Span:
        """Moves a proposed span to the edges of rows, and counts its lines."""
        return span

    def id_warnings(self, ids: pa.Array) -> Iterator[str]:
        """What about some ids suggests that a flag of this format is wrong or missing."""
        yield from ()

    def even_spans(self) -> Iterator[Span]:
        start = self.start
        while start + SPLIT_BYTES < self.source.file.size - SPLIT_BYTES // 2:
            yield Span(start, start + SPLIT_BYTES)
            start += SPLIT_BYTES
        yield Span(start)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Blank(Layout):
    """A file with nothing in it, not even names."""

    warnings: tuple[str, ...] = ("it is empty",)
    is_empty: bool = True

    def read(self, span: Span, line: int) -> Iterator[Found]:
        yield from ()

    def estimate(self) -> float:
        return 0
