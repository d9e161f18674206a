"""The grammar of delimited text: RFC 4180, with any delimiter, padded quotes and escapes."""

import dataclasses
import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._ids.trimming import SPACES
from dpset_beam._inputs.text.lines import CR, LF

# ASCII's unit separator stands for the delimiter of a file with one column.
NO_DELIMITER = b"\x1f"
_QUOTE = ord('"')
_LINE = re.compile(rb"([^\r\n]*+)(?:\r\n?|\n)")
# What PostgreSQL, MySQL and Hive, which do not quote, write after an escape.
_CONTROLS = dict(zip(b"ntrbfv0", b"\n\t\r\b\f\v\0", strict=True))

Fields = list[bytes] | None


class Regular(NamedTuple):
    """A start of a block that provably is whole rows, and that Arrow would read as we do."""

    length: int
    is_quoted: bool = False
    is_escaped: bool = False


@dataclasses.dataclass(frozen=True)
class Dialect:
    delimiter: bytes
    # True if quotes always enclose fields, False if they never do, and None if nobody has said.
    quotes: bool | None = None
    escape: bytes = b""
    # Whether a run of delimiters counts as one, as in columns that are aligned with spaces.
    is_aligned: bool = False
    # The signs that may end a line of a one-column list without being part of its id.
    trailing: bytes = b""

    @property
    def is_strict(self) -> bool:
        """Whoever writes commas must quote. Other files often hold quotes as plain text."""
        return self.quotes or self.delimiter in (b",", b";")

    def rows(self, block: bytes, is_last: bool) -> Iterator[tuple[bytes, Fields]]:
        """Each row's text and fields. A row with a stray quote is one line long and has none."""
        at = 0
        while line := _LINE.match(block, at):
            fields: Fields
            if not self._has_quotes(line[1]) and not self._has_escapes(line[1]):
                fields, end = line[1].split(self.delimiter), line.end()
                fields = list(filter(None, fields)) if self.is_aligned else fields
            elif row := self._split(block, at, is_last):
                fields, end = row[0], row[1] if row[0] else line.end()
            else:
                return
            yield block[at:end], fields
            at = end

    def with_trailing_as_delimiters(self, block: bytes) -> bytes:
        """Returns a block of the same length, in which the trailing signs end empty fields."""
        if not any(sign in block for sign in self.trailing):
            return block
        quoted = b"" if self.quotes is False else rb'(?<![^\r\n])[ \t]*+"(?:[^"]++|"")*+"|'
        runs = quoted + rb"[%b][%b \t]*+((?=[\r\n]))?" % (self.trailing, self.trailing)
        return re.sub(runs, lambda r: r[0] if r[1] is None else NO_DELIMITER * len(r[0]), block)

    def regular(self, block: bytes) -> Regular:
        masked = self.masked(block)
        if masked is None:
            return Regular(0)
        is_escaped = masked is not block
        if not self._has_quotes(masked):
            return Regular(len(block), False, is_escaped)
        if length := self._quoted_rows(masked):
            return Regular(length, True, is_escaped)
        return Regular(0 if self._has_quoted_field(masked) else len(block), False, is_escaped)

    def masked(self, block: bytes) -> bytes | None:
        """The block with its escaped signs blanked out, or None if Arrow reads them otherwise."""
        if not self._has_escapes(block) or not self._escapes.search(block):
            return block
        signs = re.escape(self.escape + b'"' + self.delimiter)
        masked = re.sub(rb"%b[%b]" % (re.escape(self.escape), signs), b"__", block)
        return None if self.escape in masked or len(self.delimiter) > 1 else masked

    def rows_of_many_lines(self, block: bytes) -> Iterator[bytes]:
        """The rows of a regular block that hold a quoted line end."""
        data = np.frombuffer(self.masked(block) or b"", np.uint8)
        ends = np.flatnonzero((data == LF) | (data == CR)) + 1
        is_inside = np.searchsorted(np.flatnonzero(data == _QUOTE), ends) % 2 == 1
        starts = np.concatenate([[0], ends[~is_inside]])
        for row in np.unique(np.searchsorted(starts, ends[is_inside])):
            yield block[starts[row - 1] : starts[row]]

    def _has_quotes(self, text: bytes) -> bool:
        return self.quotes is not False and b'"' in text

    def _has_escapes(self, text: bytes) -> bool:
        return bool(self.escape) and self.escape in text

    def _quoted_rows(self, block: bytes) -> int:
        """The length of the whole rows if every quote stands where RFC 4180 puts one, else 0.

        Quotes then alternate between opening and closing, a doubled one being a close and an open.
        """
        if len(self.delimiter) > 1:
            return 0
        data = np.frombuffer(block, np.uint8)
        quotes = np.flatnonzero(data == _QUOTE)
        # Before the first byte, index -1 finds the line end that closes the block.
        for beside in data.take(quotes[::2] - 1), data[1:].take(quotes[1::2]):
            if not (
                (beside == self.delimiter[0]) | (beside == LF) | (beside == CR) | (beside == _QUOTE)
            ).all():
                return 0
        end = len(block)
        while (before := int(np.searchsorted(quotes, end))) % 2:
            opening = int(quotes[before - 1])
            end = block.rfind(b"\n", 0, opening) + 1 or block.rfind(b"\r", 0, opening) + 1
        return end

    def _has_quoted_field(self, block: bytes) -> bool:
        """False if all quotes are plain text, as in: 12" single."""
        escaped = "".join(f"\\x{byte:02x}" for byte in self.delimiter)
        opening = f'(^|[\\r\\n]|{escaped})[ \\t]*"'
        return pc.match_substring_regex(pa.scalar(block, pa.large_binary()), opening).as_py()

    def _split(self, block: bytes, at: int, is_last: bool) -> tuple[Fields, int] | None:
        """One row's fields and its end, or None if it may go on in the next block."""
        quoted, plain = self._field_patterns
        fields = []
        while True:
            field = quoted.match(block, at) if self.quotes is not False else None
            if field and field["end"]:
                fields.append(self._unescaped(field["text"], is_quoted=True))
            elif field and not field["close"] and not is_last:
                return None
            elif field and self.is_strict:
                return None, at
            elif field := plain.match(block, at):
                if field["text"] or not self.is_aligned:
                    fields.append(self._unescaped(field["text"], is_quoted=False))
            else:  # The block's last line end is escaped.
                return (None, at) if is_last else None
            at = field.end()
            if field["end"] != self.delimiter:
                return fields, at

    def _unescaped(self, text: bytes, is_quoted: bool) -> bytes:
        if not self._has_escapes(text):
            return text.replace(b'""', b'"') if is_quoted else text

        def meaning(found: re.Match[bytes]) -> bytes:
            if sign := found[1]:
                return bytes([_CONTROLS[sign[0]]]) if sign.isalnum() and len(sign) == 1 else sign
            return b'"'

        return re.sub(self._escapes.pattern + (b'|""' if is_quoted else b""), meaning, text)

    @functools.cached_property
    def _escapes(self) -> re.Pattern[bytes]:
        """Before any other sign an escape is plain text, as in C:\\Users and \\N."""
        signs = re.escape(self.escape + b'"\r\n' + bytes(_CONTROLS if self.quotes is False else ()))
        return re.compile(
            rb"%b(%b|[%b])" % (re.escape(self.escape), re.escape(self.delimiter), signs)
        )

    @functools.cached_property
    def _field_patterns(self) -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
        separator, escape = re.escape(self.delimiter), re.escape(self.escape)
        escaped = rb"|%b(?:%b|\r\n|(?s:.))" % (escape, separator) if escape else b""
        padding = rb"(?:(?!%b)[ \t])*+" % separator
        end = rb"(?P<end>%b|\r\n?|\n)" % separator
        text = rb'(?P<text>(?:[^"%b]++|""%b)*+)' % (escape, escaped)
        quoted = rb'%b"%b(?P<close>")?%b%b?' % (padding, text, padding, end)
        plain = (
            rb"(?P<text>(?>[^\r\n%b]%b)*?)" % (escape, escaped)
            if escape
            else rb"(?P<text>[^\r\n]*?)"
        )
        return re.compile(quoted), re.compile(plain + end)


def is_blank(fields: list[bytes]) -> bool:
    """Ctrl-Z, which ends some files from Windows, counts as a space."""
    return not fields or not b"".join(fields).decode(errors="replace").strip(SPACES + "\x1a")
