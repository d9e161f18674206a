"""Reads a text file at Arrow's speed where it is regular, and row by row where it is not."""

import abc
import dataclasses
from collections.abc import Generator, Iterable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from dpset_beam._inputs.cleaning import salvage
from dpset_beam._inputs.lines import LINE_END, MAX_ROW_BYTES, Lines, open_lines
from dpset_beam._inputs.rejects import Reject
from dpset_beam._inputs.streams import Packing

LARGEST_BLOCK = 2**22
SMALLEST_BLOCK = 2**16


class Row(NamedTuple):
    """A row's text, with its value for each role, or its fault, or neither if it is blank."""

    text: bytes
    values: list[Any] | None = None
    fault: str | None = None


@dataclasses.dataclass(frozen=True)
class TextLayout(abc.ABC):
    """What was learnt from the top of a text file: enough to read any part of it."""

    packing: Packing
    roles: tuple[str, ...]
    start: int
    first_line: int
    warnings: tuple[str, ...]

    @abc.abstractmethod
    def whole_rows(self, block: bytes) -> int:
        """The length of a start of the block that provably ends where a row does; 0 if unsure."""

    @abc.abstractmethod
    def parse_quickly(self, block: bytes) -> tuple[pa.RecordBatch, int] | None:
        """The ids in a start of the block and its length, if `parse` would surely give the same."""

    @abc.abstractmethod
    def parse(self, block: bytes, is_last: bool) -> Iterator[Row]:
        """The definition of the format. It stops short of a row that goes on in the next block."""

    def read(
        self, path: str, start: int, stop: int | None, line: int
    ) -> Iterator[pa.RecordBatch | Reject]:
        with open_lines(path, self.packing, start, stop, line) as lines:
            size = LARGEST_BLOCK
            while block := lines.peek(size):
                if quick := self.parse_quickly(block):
                    yield quick[0]
                    lines.advance(quick[1])
                    size = min(2 * size, LARGEST_BLOCK)
                else:
                    # Small steps, so that one odd row does not slow down megabytes around it.
                    size = SMALLEST_BLOCK
                    yield from self._read_slowly(lines)

    def _read_slowly(self, lines: Lines) -> Iterator[pa.RecordBatch | Reject]:
        size, length = SMALLEST_BLOCK, 0
        while not length:
            block = lines.peek(min(size, MAX_ROW_BYTES))
            is_last = lines.is_rest(block)
            if size > MAX_ROW_BYTES and (end := LINE_END.search(block)):
                # The first row's quote is not closed within the limit.
                block, is_last = block[: end.end()], True
            length = yield from self._clean(self.parse(block, is_last), lines.line)
            size *= 4
        lines.advance(length)

    def _clean(self, rows: Iterable[Row], line: int) -> Generator[Any, None, int]:
        """Yields batches and rejects in the order of the file, and returns the bytes used."""
        sound: list[tuple[int, Row]] = []
        length = 0
        for row in rows:
            if row.fault:
                yield from self._salvage(sound)
                yield Reject(line, row.fault, row.text)
                sound = []
            elif row.values:
                sound.append((line, row))
            line += len(row.text.splitlines())
            length += len(row.text)
        yield from self._salvage(sound)
        return length

    def _salvage(self, rows: list[tuple[int, Row]]) -> Iterator[pa.RecordBatch | Reject]:
        if rows:
            columns = map(list, zip(*(row.values or () for _, row in rows), strict=True))
            yield from salvage(
                dict(zip(self.roles, columns, strict=True)),
                lambda at, reason: Reject(rows[at][0], reason, rows[at][1].text),
            )

    def encoding_fault(self) -> str:
        return (
            f"the text is not valid {self.packing.encoding.upper()}; name its encoding, "
            "such as --encoding windows-1252"
        )


def arrow_input(text: bytes | memoryview) -> pa.BufferReader:
    """A copy that Arrow owns: its threads abort the process if they free Python's at exit."""
    buffer = pa.allocate_buffer(len(text))
    memoryview(buffer).cast("B")[:] = text
    return pa.BufferReader(buffer)


def only_chunk(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
