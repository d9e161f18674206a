"""Hands out text in blocks of whole lines, in bounded memory, and keeps count of the lines."""

import codecs
import contextlib
import re
from collections.abc import Iterator

import numpy as np

from dpset_beam._errors import InputError
from dpset_beam._ids.trimming import trim
from dpset_beam._inputs.source import Source
from dpset_beam._inputs.text import streams

MAX_ROW_BYTES = 2**26
LINE_END = re.compile(rb"\r\n?|\n")
LF, CR = b"\n\r"
# Text is scanned in steps of this size, whose temporaries stay in the cache.
CACHED_BYTES = 2**17


class Lines:
    """A cursor over UTF-8 text. A line ends with LF, CRLF or CR; the last one is given an LF."""

    def __init__(self, path: str, read: streams.Read, offset: int, line: int, stop: int | None):
        self.offset = offset
        self.line = line
        self._path = path
        self._read = read
        self._unread = None if stop is None else stop - offset
        self._buffer = b""
        self._at = 0
        self._ended = False

    def peek(self, size: int) -> bytes:
        """The next whole lines: as many as fit the size, which grows until one does."""
        while True:
            self._fill(size + 1)
            stop = self._at + size
            last = self._buffer.rfind(b"\n", self._at, stop)
            last = max(last, self._buffer.rfind(b"\r", max(last, self._at), stop))
            if last >= 0 or self._at == len(self._buffer):
                return self._buffer[self._at : last + 1 + self._buffer.startswith(b"\r\n", last)]
            if size > MAX_ROW_BYTES:
                raise InputError(
                    f"{self._path}, line {self.line}: the line is longer than the limit of "
                    f"{MAX_ROW_BYTES >> 20} MiB; split it into several rows, or use Parquet"
                )
            size = min(2 * size, MAX_ROW_BYTES + 1)

    def is_rest(self, block: bytes) -> bool:
        """Whether nothing follows the block that `peek` gave."""
        return self._ended and self._at + len(block) == len(self._buffer)

    def advance(self, size: int, lines: int | None = None) -> None:
        self.line += lines or count_lines(self._buffer, self._at, self._at + size)
        self._at += size
        self.offset += size

    def skip_blank(self) -> bytes:
        """Goes on to the first lines that hold anything, and gives them."""
        while (top := self.peek(2**12)) and not trim(top.decode(errors="replace")):
            self.advance(len(top))
        return top

    def skip_byte_order_marks(self) -> None:
        self._fill(12)
        while self._buffer.startswith(codecs.BOM_UTF8, self._at):
            self.advance(len(codecs.BOM_UTF8))

    def _fill(self, size: int) -> None:
        missing = size - (len(self._buffer) - self._at)
        if missing <= 0 or self._ended:
            return
        parts = [self._buffer[self._at :]]
        while missing > 0 and not self._ended:
            part = self._read(missing if self._unread is None else min(missing, self._unread))
            if self._unread is not None:
                self._unread -= len(part)
            if not part:
                self._ended = True
                part = b"" if parts[-1][-1:] in (b"", b"\n", b"\r") else b"\n"
            parts.append(part)
            missing -= len(part)
        self._buffer, self._at = b"".join(parts), 0


@contextlib.contextmanager
def open_lines(
    source: Source,
    transport: streams.Transport,
    start: int = 0,
    stop: int | None = None,
    line: int = 1,
) -> Iterator[Lines]:
    """The text between two offsets, the first of which is the start of the given line."""
    with source.open() as file:
        if transport.is_plain:
            file.seek(start)
        read = streams.utf8_reader(source, file, transport)
        lines = Lines(source.name, read, start if transport.is_plain else 0, line, stop)
        if above := start - lines.offset:
            lines.peek(above)
            lines.advance(above)
            lines.line = line
        elif not start:
            lines.skip_byte_order_marks()
        yield lines


def next_line(source: Source, offset: int) -> int:
    """Where the first line after this offset starts."""
    with source.open() as file:
        file.seek(offset)
        while block := file.read(2**12):
            if end := LINE_END.search(block):
                is_torn = end.end() == len(block) and end[0] == b"\r" and file.read(1) == b"\n"
                return offset + end.end() + is_torn
            offset += len(block)
    return offset


def ends_line(source: Source, start: int, stop: int) -> bool:
    """Whether a line ends between two offsets."""
    with source.open() as file:
        file.seek(start)
        blocks = (file.read(min(2**12, stop - at)) for at in range(start, stop, 2**12))
        return any(b"\n" in block or b"\r" in block for block in blocks)


def count_lines(text: bytes, start: int = 0, stop: int | None = None) -> int:
    data = np.frombuffer(text, np.uint8)[start:stop]
    has_returns = text.find(b"\r", start, stop) >= 0
    count = 0
    for at in range(0, len(data), CACHED_BYTES):
        feeds = data[at : at + CACHED_BYTES + 1] == LF
        count += int(np.count_nonzero(feeds[:CACHED_BYTES]))
        if has_returns:
            returns = data[at : at + CACHED_BYTES] == CR
            paired = returns[: len(feeds) - 1] & feeds[1:]
            count += int(np.count_nonzero(returns) - np.count_nonzero(paired))
    return count
