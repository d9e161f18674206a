"""The grammar of delimited text: RFC 4180, with any delimiter and spaces around quotes."""

import functools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._inputs.lines import CR, LF

# ASCII's unit separator stands for the delimiter of a file with one column.
NO_DELIMITER = b"\x1f"
_QUOTE = ord('"')
_LINE = re.compile(rb"([^\r\n]*+)(?:\r\n?|\n)")
# Whoever writes these delimiters must quote. Files with others often hold quotes as plain text.
_STRICT_DELIMITERS = (b",", b";")

Fields = list[bytes] | None


def split_rows(block: bytes, delimiter: bytes, is_last: bool) -> Iterator[tuple[bytes, Fields]]:
    """Each row's text and fields. A row with a stray quote is one line long and has no fields."""
    at = 0
    while line := _LINE.match(block, at):
        fields: Fields
        if b'"' not in line[1]:
            fields, end = line[1].split(delimiter), line.end()
        elif row := _split_quoted(block, at, delimiter, is_last):
            fields, end = row[0], row[1] if row[0] else line.end()
        else:
            return
        yield block[at:end], fields
        at = end


def quoted_rows(block: bytes, delimiter: bytes) -> int:
    """The length of the block's whole rows if every quote stands where RFC 4180 puts one, else 0.

    Quotes then alternate between opening and closing, a doubled one being a close and an open.
    """
    if len(delimiter) > 1:
        return 0
    data = np.frombuffer(block, np.uint8)
    quotes = np.flatnonzero(data == _QUOTE)
    # Before the first byte, index -1 finds the line end that closes the block.
    for beside in data.take(quotes[::2] - 1), data[1:].take(quotes[1::2]):
        if not (
            (beside == delimiter[0]) | (beside == LF) | (beside == CR) | (beside == _QUOTE)
        ).all():
            return 0
    end = len(block)
    while (before := int(np.searchsorted(quotes, end))) % 2:
        opening = int(quotes[before - 1])
        end = block.rfind(b"\n", 0, opening) + 1 or block.rfind(b"\r", 0, opening) + 1
    return end


def has_quoted_field(block: bytes, delimiter: bytes) -> bool:
    """False if all quotes are plain text, as in: 12" single."""
    escaped = "".join(f"\\x{byte:02x}" for byte in delimiter)
    opening = f'(^|[\\r\\n]|{escaped})[ \\t]*"'
    return pc.match_substring_regex(pa.scalar(block, pa.large_binary()), opening).as_py()


def _split_quoted(
    block: bytes, at: int, delimiter: bytes, is_last: bool
) -> tuple[Fields, int] | None:
    """One row's fields and its end, or None if it may go on in the next block."""
    quoted, plain = _field_patterns(delimiter)
    fields = []
    while True:
        field = quoted.match(block, at)
        if field and field["end"]:
            fields.append(field["text"].replace(b'""', b'"'))
        elif field and not field["close"] and not is_last:
            return None
        elif field and delimiter in _STRICT_DELIMITERS:
            return None, at
        else:
            field = plain.match(block, at)
            assert field, "a block ends with a line end"
            fields.append(field["text"])
        at = field.end()
        if field["end"] != delimiter:
            return fields, at


@functools.cache
def _field_patterns(delimiter: bytes) -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
    separator = re.escape(delimiter)
    padding = rb"(?:(?!%b)[ \t])*+" % separator
    end = rb"(?P<end>%b|\r\n?|\n)" % separator
    quoted = rb'%b"(?P<text>(?:[^"]++|"")*+)(?P<close>")?%b%b?' % (padding, padding, end)
    return re.compile(quoted), re.compile(rb"(?P<text>[^\r\n]*?)" + end)
