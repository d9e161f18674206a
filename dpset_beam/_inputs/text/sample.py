"""The first rows of delimited text, read with each delimiter that it might have."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from dpset_beam._errors import InputError
from dpset_beam._ids.trimming import trim
from dpset_beam._inputs import names
from dpset_beam._inputs.options import ALIGNED
from dpset_beam._inputs.source import Source
from dpset_beam._inputs.text.dialect import NO_DELIMITER, Dialect, is_blank
from dpset_beam._inputs.text.lines import Lines, count_lines
from dpset_beam._inputs.text.streams import Transport

MAX_TITLE_ROWS = 50
_SAMPLE_ROWS = 100
_SAMPLE_BYTES = 2**16
_DELIMITERS = (b",", b"\t", b";", b"|", b"::", b"\x01")
_SEP_LINE = re.compile(rb'\s*"?sep=([^\r\n"]{1,2}?)"?[,; ]*(?:\r\n?|\n)', re.IGNORECASE)
SETS_ADVICE = "if each is a user followed by any number of items, pass `one_set_per_row=True`"
ALIGNED_ADVICE = f"its columns look aligned with spaces; pass `delimiter={ALIGNED!r}`"
_TABLE_NAME = re.compile(r"\.[ct]sv(\.\w+)?$", re.IGNORECASE)


class SampleRow(NamedTuple):
    fields: list[str]
    end: int

    def pick(self, positions: dict[str, int]) -> list[str]:
        return [self.fields[at] for at in positions.values() if at < len(self.fields)]


@dataclasses.dataclass(frozen=True)
class Parse:
    """The first rows that are not blank, as one delimiter splits them."""

    dialect: Dialect
    rows: list[SampleRow]

    def count_with(self, fields: int) -> int:
        return sum(len(row.fields) >= fields for row in self.rows)

    def share_with(self, fields: int) -> float:
        return self.count_with(fields) / len(self.rows)

    def share_split(self) -> float:
        """The share of rows that hold anything after their first field."""
        return sum(any(row.fields[1:]) for row in self.rows) / len(self.rows)

    def usual_width(self) -> int:
        return collections.Counter(len(row.fields) for row in self.rows).most_common(1)[0][0]

    def odd_rows(self) -> int:
        width = self.usual_width()
        return sum(len(row.fields) < width or any(row.fields[width:]) for row in self.rows)


class Sample:
    def __init__(self, source: Source, transport: Transport, lines: Lines) -> None:
        self.source, self.transport, self.lines = source, transport, lines
        self.is_named_as_table = bool(_TABLE_NAME.search(source.file.path))
        self.text = lines.peek(_SAMPLE_BYTES)
        if count_lines(self.text) < _SAMPLE_ROWS:
            self.text = lines.peek(64 * _SAMPLE_BYTES)
        delimiters: tuple[bytes, ...] = _DELIMITERS
        self.start = 0
        if declared := _SEP_LINE.match(self.text):
            delimiters, self.start = (declared[1].replace(b"\\t", b"\t"),), declared.end()
        if given := source.format.delimiter:
            delimiters = (b" " if given == ALIGNED else given.encode(),)
        present = [delimiter for delimiter in delimiters if delimiter in self.text]
        self.parses = [self._read(each, given == ALIGNED) for each in present or delimiters[:1]]

    def is_blank(self) -> bool:
        return not all(parse.rows for parse in self.parses)

    def splits(self) -> bool:
        return any(parse.share_split() > 0.5 for parse in self.parses)

    def looks_aligned(self) -> bool:
        """Whether runs of spaces, which were not asked for, would split the rows evenly."""
        format = self.source.format
        if format.delimiter not in (None, " ") or format.one_set_per_row or b"  " not in self.text:
            return False
        parse = self._read(b" ", is_aligned=True)
        return parse.usual_width() > 1 and parse.odd_rows() <= len(parse.rows) / 10

    def is_in_doubt(self) -> bool:
        """Whether one row more or less could have chosen another delimiter."""
        if self.source.format.header or self.source.format.delimiter:
            return False
        if self.start:  # With no header, the `sep=` line might be a row.
            usual = {delimiter for delimiter in _DELIMITERS if delimiter in self.text}
            return usual != {self.parses[0].dialect.delimiter}
        # A huge row can crowd the others out of the sample.
        return len(self.parses[0].rows) < 3 and not self.lines.is_rest(self.text)

    def unsplit(self) -> Parse:
        return self._read(NO_DELIMITER)

    def line_at(self, offset: int) -> int:
        return self.lines.line + count_lines(self.text[:offset])

    def row_with(self, columns: Collection[str], fewest_fields: int) -> tuple[Parse, int] | None:
        """The first row that has all these names, and the parse in which it does."""
        for at, parse in itertools.product(range(MAX_TITLE_ROWS + 1), self.parses):
            fields = parse.rows[at].fields if at < len(parse.rows) else []
            if len(fields) >= fewest_fields and all(names.matches(c, fields) for c in columns):
                return parse, at
        return None

    def only(self, fitting: list[Parse]) -> Parse | None:
        if len(fitting) > 1:
            choices = " and ".join(repr(parse.dialect.delimiter.decode()) for parse in fitting)
            raise InputError(
                f"{self.source.name}: {choices} both split its rows; choose with `delimiter=`"
            )
        return fitting[0] if fitting else None

    def _read(self, delimiter: bytes, is_aligned: bool = False) -> Parse:
        format = self.source.format
        # A quote that is its own escape is the usual doubled one.
        escape = (format.escape or "").strip('"').encode()
        dialect = Dialect(delimiter, format.quotes, escape, is_aligned)

        def rows() -> Iterator[SampleRow]:
            end = self.start
            for text, fields in dialect.rows(self.text[end:], is_last=True):
                end += len(text)
                if not is_blank(fields := [text] if fields is None else fields):
                    yield SampleRow([trim(field.decode(errors="replace")) for field in fields], end)

        return Parse(dialect, list(itertools.islice(rows(), _SAMPLE_ROWS)))
