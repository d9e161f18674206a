"""A seekable file over a function that fetches ranges of bytes."""

import io
from collections.abc import Callable

_MOST_AHEAD = 2**23


class RangedFile(io.BufferedIOBase):
    """Fetches what is asked for, and beyond it 4% of what was read since the last jump.

    So a long scan needs few requests, and a reader that jumps about wastes at most 4%.
    """

    def __init__(self, size: int, fetch: Callable[[range], bytes]) -> None:
        self._size, self._fetch = size, fetch
        self._position = self._scan_start = 0
        self._held, self._held_start = b"", 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise ValueError("cannot seek to before the start of a file")
        if position != self._position:
            self._position = self._scan_start = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        data = self._next(self._size if size is None or size < 0 else size)
        self._position += len(data)
        return data

    read1 = read

    def _held_from_here(self) -> int:
        offset = self._position - self._held_start
        return max(0, len(self._held) - offset) if offset >= 0 else 0

    def _next(self, size: int) -> bytes:
        size, held = min(size, self._size - self._position), self._held_from_here()
        if size <= 0:
            return b""
        if size > held:
            ahead = min((self._position - self._scan_start) // 25, _MOST_AHEAD)
            span = range(self._position + held, min(self._position + size + ahead, self._size))
            self._held = self._held[len(self._held) - held :] + self._fetch(span)
            self._held_start = self._position
        offset = self._position - self._held_start
        return self._held[offset : offset + size]
