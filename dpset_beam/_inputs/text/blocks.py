"""Reads a text file at Arrow's speed where it is regular, and row by row where it is not."""

import abc
import contextlib
import dataclasses
from collections.abc import Generator, Iterable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _filesystem
from dpset_beam._errors import InputError
from dpset_beam._ids import suspects
from dpset_beam._inputs import cleaning
from dpset_beam._inputs.layout import Found, Layout, Span
from dpset_beam._inputs.rejects import Fault, Reject
from dpset_beam._inputs.text import encodings
from dpset_beam._inputs.text.lines import (
    LINE_END,
    MAX_ROW_BYTES,
    Lines,
    count_lines,
    ends_line,
    next_line,
    open_lines,
)
from dpset_beam._inputs.text.streams import Transport, utf8_reader

LARGEST_BLOCK = 2**22
SMALLEST_BLOCK = 2**16


class Row(NamedTuple):
    """A row's text, with its value for each role, or its fault, or neither if it is blank."""

    text: bytes
    values: list[Any] | None = None
    fault: Fault | None = None
    warning: str = ""


@dataclasses.dataclass(frozen=True, kw_only=True)
class TextLayout(Layout):
    transport: Transport

    @abc.abstractmethod
    def whole_rows(self, block: bytes) -> int:
        """The length of a start of the block that provably ends where a row does; 0 if unsure."""

    @abc.abstractmethod
    def parse_quickly(self, block: bytes) -> tuple[pa.RecordBatch, int, int] | None:
        """The ids in a start of the block, and its bytes and lines, if `parse` surely agrees."""

    @abc.abstractmethod
    def parse(self, block: bytes, is_last: bool) -> Iterator[Row]:
        """The definition of the format. It stops short of a row that goes on in the next block."""

    def read(self, span: Span, line: int) -> Iterator[Found]:
        with open_lines(self.source, self.transport, span.start, span.stop, line) as lines:
            size = LARGEST_BLOCK
            while block := lines.peek(size):
                if quick := self.parse_quickly(block):
                    yield quick[0]
                    lines.advance(*quick[1:])
                    size = min(2 * size, LARGEST_BLOCK)
                else:
                    # Small steps, so that one odd row does not slow down megabytes around it.
                    size = SMALLEST_BLOCK
                    yield from self._read_slowly(lines)

    def cut(self) -> Iterator[Span]:
        return self.even_spans() if self.transport.is_plain else super().cut()

    def align(self, span: Span) -> Span:
        start = span.start
        if start != self.start:
            # Only the span in which a long line starts looks for its end.
            if span.stop is not None and not ends_line(self.source, start, span.stop):
                return Span(start, start, 0)
            start = next_line(self.source, start)
        if span.stop is None:
            return Span(start)
        stop = next_line(self.source, span.stop)
        with open_lines(self.source, self.transport, start, stop, line=0) as lines:
            # A line that is too long is reported by the reader, which knows its number.
            with contextlib.suppress(InputError):
                while length := self.whole_rows(lines.peek(LARGEST_BLOCK)):
                    lines.advance(length)
            return Span(start, stop, lines.line if lines.offset >= stop else None)

    def estimate(self) -> float:
        # A small sample saves a download, but would not show its share of a compressed file.
        is_local = _filesystem.is_local(self.source.file.path)
        size = LARGEST_BLOCK if is_local or self.transport.compression else SMALLEST_BLOCK
        with self.source.open() as file:
            read, sample = utf8_reader(self.source, file, self.transport), b""
            while len(sample) < self.start + size and (more := read(size)):
                sample += more
            share = file.tell() / self.source.file.size
        sample = sample[self.start :]
        lines = max(1, count_lines(sample))
        block = sample[: sample.rfind(b"\n", 0, 2**14) + 1 or SMALLEST_BLOCK] + b"\n"
        items = [row.values[-1] for row in self.parse(block, is_last=True) if row.values]
        # With no whole row in it, the sample may be the start of one long list.
        pairs = lines * cleaning.count_entries(items) / len(items) if items else sample.count(b",")
        return pairs / share

    def id_warnings(self, ids: pa.Array) -> Iterator[str]:
        if not self.transport.encoding.startswith("utf"):
            foreign = suspects.sample_of(ids.filter(pc.invert(pc.string_is_ascii(ids))))
            yield from filter(None, [encodings.garbling(self.transport.encoding, foreign)])

    def _read_slowly(self, lines: Lines) -> Iterator[Found]:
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
                yield self._reject(line, row.fault, row.text)
                sound = []
            elif row.values:
                sound.append((line, row))
            if row.warning:
                yield row.warning
            line += len(row.text.splitlines()) - (not row.text.endswith((b"\n", b"\r")))
            length += len(row.text)
        yield from self._salvage(sound)
        return length

    def _salvage(self, rows: list[tuple[int, Row]]) -> Iterator[pa.RecordBatch | Reject]:
        if rows:
            columns = map(list, zip(*(row.values or () for _, row in rows), strict=True))
            yield from cleaning.salvage(
                dict(zip(self.source.roles, columns, strict=True)),
                lambda at, reason: self._reject(rows[at][0], Fault(reason), rows[at][1].text),
                times=self.source.format.times,
            )

    def _reject(self, line: int, fault: Fault, text: bytes) -> Reject:
        return Reject(line, fault, text, "object" if self.transport.is_joined else "line")


def arrow_input(text: bytes | memoryview) -> pa.BufferReader:
    """A copy that Arrow owns: its threads abort the process if they free Python's at exit."""
    buffer = pa.allocate_buffer(len(text))
    memoryview(buffer).cast("B")[:] = text
    return pa.BufferReader(buffer)
