"""Reads the rows of CSV, TSV and other delimited text."""

import dataclasses
import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dpset_beam._errors import InputError
from dpset_beam._ids import suspects, trimming
from dpset_beam._inputs import cleaning
from dpset_beam._inputs.layout import Found, Span
from dpset_beam._inputs.rejects import Fault
from dpset_beam._inputs.text import encodings, header
from dpset_beam._inputs.text.blocks import Row, TextLayout, arrow_input
from dpset_beam._inputs.text.dialect import NO_DELIMITER, is_blank
from dpset_beam._inputs.text.lines import CACHED_BYTES, count_lines
from dpset_beam._inputs.text.sample import ALIGNED_ADVICE, SETS_ADVICE, Sample
from dpset_beam._inputs.text.shape import Shape

_ESCAPE_ADVICE = "if a backslash escapes quotes, as in Spark's CSV, pass `escape='\\'`"
_STRAY_QUOTE = Fault(
    "a quoted field is never closed, or text follows its closing quote; "
    "a quote inside a field is written twice, and if no field is quoted, pass `quotes=False`"
)
_SWALLOWED_ROWS = Fault(
    "a quoted field takes in lines that each look like a row; if quotes are plain text in this "
    "file, pass `quotes=False`, and if the field really has these lines, pass `quotes=True`",
    is_rare=False,
    stops=True,
)
_JOINED_LINES = (
    "a field goes on over a line end, and takes in a line that could be a row; if a stray quote "
    "joined them, mend it, and if the field really has these lines, pass `quotes=True`"
)


def detect(sample: Sample) -> "Delimited":
    find = header.by_name if sample.source.format.header else header.by_position
    return Delimited.of(sample, find(sample))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Delimited(TextLayout):
    shape: Shape
    looks_aligned: bool

    @classmethod
    def of(cls, sample: Sample, shape: Shape) -> "Delimited":
        if looks_aligned := shape.dialect.delimiter == b" " and sample.looks_aligned():
            shape = shape.warning(ALIGNED_ADVICE)
        if sample.is_in_doubt():
            shape = shape.warning(header.DOUBT)
        return cls(
            source=sample.source,
            transport=sample.transport,
            start=sample.lines.offset + shape.start,
            first_line=sample.line_at(shape.start),
            warnings=shape.warnings,
            absent={role: "" for role in sample.source.roles if role not in shape.positions},
            shape=shape,
            looks_aligned=looks_aligned,
        )

    def read(self, span: Span, line: int) -> Iterator[Found]:
        repeats = 0
        for found in super().read(span, line):
            if not isinstance(found, pa.RecordBatch):
                yield found
            else:
                yield (rows := self._without_headers(found))
                repeats += len(found) - len(rows)
        if repeats:
            yield f"left out {repeats} row(s) that repeat the header"

    def id_warnings(self, ids: pa.Array) -> Iterator[str]:
        yield from super().id_warnings(ids)
        dialect, sample = self.shape.dialect, suspects.sample_of(ids)
        # These are sought in every row, so a quick search for their rarest bytes comes first.
        signs = _signs_in(ids, b"\\N")
        if ord("\\") in signs and pc.index(ids, "\\N").as_py() >= 0:
            yield suspects.null_marker("\\N")
        if ord("\\") in signs and not dialect.escape and pc.match_substring(ids, '\\"').true_count:
            yield f"hold a backslash before a quote; {_ESCAPE_ADVICE}"
        nulls = pc.equal(ids, "NULL").true_count if ord("N") in signs else 0
        if nulls > 1 or (nulls and suspects.among_numbers("NULL", sample)):
            yield suspects.null_marker("NULL")

    def whole_rows(self, block: bytes) -> int:
        return self.shape.dialect.regular(block).length

    def parse_quickly(self, block: bytes) -> tuple[pa.RecordBatch, int, int] | None:
        dialect, positions = self.shape.dialect, self.shape.positions
        block = dialect.with_trailing_as_delimiters(block)
        length, is_quoted, is_escaped = dialect.regular(block)
        # Arrow's vectorised scan can overlook what follows a zero byte.
        if not length or not positions or b"\0" in block:
            return None
        text, delimiter = memoryview(block)[:length], dialect.delimiter
        if dialect.is_aligned:
            if is_quoted or is_escaped:
                return None
            text = memoryview(re.sub(rb"(?<![^\r\n]) +| +(?=[ \r\n])", b"", block))
        elif len(delimiter) > 1:
            if NO_DELIMITER in block:
                return None
            delimiter = NO_DELIMITER
            text = memoryview(block.replace(dialect.delimiter, delimiter))
        names = [str(position) for position in range(self.shape.most_fields)]
        wanted = [names[position] for position in positions.values()]
        try:
            table = pyarrow.csv.read_csv(
                arrow_input(text),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(text) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=delimiter.decode(),
                    quote_char='"' if is_quoted else False,
                    escape_char=dialect.escape.decode() if is_escaped else False,
                    newlines_in_values=is_quoted,
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.large_string()),
                    include_columns=wanted,
                    check_utf8=False,  # `clean` does that, and sooner for ASCII.
                ),
            )
            [batch] = table.combine_chunks().to_batches()
            found = dict(zip(positions, batch.columns, strict=True))
            found |= {role: pa.nulls(len(batch)) for role in self.absent}
            ids = cleaning.clean(found, times=self.source.format.times)
        except (ValueError, InputError):
            return None
        lines = count_lines(block, 0, length)
        long_rows = (
            dialect.rows_of_many_lines(block[:length]) if is_quoted and lines > len(ids) else ()
        )
        if dialect.quotes is None and any(
            self._swallows_rows(row) or self._hides_a_row(row) for row in long_rows
        ):
            return None
        return ids, length, lines

    def parse(self, block: bytes, is_last: bool) -> Iterator[Row]:
        dialect = self.shape.dialect
        for text, fields in dialect.rows(dialect.with_trailing_as_delimiters(block), is_last):
            try:
                row = self._row(text, fields)
            except UnicodeDecodeError:
                row = Row(text, fault=encodings.fault(self.transport.encoding, block))
            yield row

    def fits(self, fields: list[bytes]) -> bool:
        beyond = fields[self.shape.most_fields :]
        return len(fields) >= self.shape.fewest_fields and is_blank(beyond)

    def values(self, fields: list[bytes]) -> list[object]:
        at = self.shape.positions
        return [fields[at[role]].decode() if role in at else None for role in self.source.roles]

    def _row(self, text: bytes, fields: list[bytes] | None) -> Row:
        if fields is not None:
            if b'"' in text and self._swallows_rows(text):
                return Row(text, fault=_SWALLOWED_ROWS)
            if self.fits(fields):
                is_in_doubt = self.shape.dialect.quotes is None and self._hides_a_row(text)
                return Row(text, self.values(fields), warning=_JOINED_LINES if is_in_doubt else "")
            if is_blank(fields):
                return Row(text)
        if self.shape.dialect.delimiter >= b"@":
            text.decode()  # In East Asian encodings, such a sign can be half of a character.
        return Row(text, fault=self._fault(text, fields))

    def _swallows_rows(self, row: bytes) -> bool:
        """Whether two stray quotes, some rows apart, have more likely made one row of them all."""
        dialect = self.shape.dialect
        if dialect.quotes is not None or len(lines := row.splitlines()) < 2:
            return False
        # Two lines with a comma each are as often an address, and any line fits one column.
        is_telling = not dialect.is_strict and not self.fits([b"id"])
        taken = [line for line in lines[1:-1] if line.strip()] or (lines[1:] if is_telling else [])
        rows = sum(self.fits(line.split(dialect.delimiter)) for line in taken)
        return rows > 0.9 * len(taken) and self.fits(lines[0].split(dialect.delimiter))

    def _hides_a_row(self, row: bytes) -> bool:
        """Whether a later line of a row would be a row by itself, but for the line before it."""
        if len(lines := row.splitlines(keepends=True)) < 2 or self.source.is_list:
            return False
        later = (fields for line in lines[1:] for _, fields in self.shape.dialect.rows(line, True))
        return any(fields and self.fits(fields) and not is_blank(fields) for fields in later)

    def _without_headers(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Drops rows that repeat the header, as joining files end to end leaves them."""
        if not self.shape.names:
            return batch
        users = trimming.without_spaces(batch["user"])[0]
        if pc.index(users, self.shape.names[0]).as_py() < 0:
            return batch
        items = trimming.without_spaces(batch.columns[-1])[0]
        is_header = pc.equal(users, self.shape.names[0])
        is_header = pc.and_(is_header, pc.is_in(items, pa.array(self.shape.names[1:], items.type)))
        return batch.filter(pc.invert(is_header.fill_null(False)))

    def _fault(self, text: bytes, fields: list[bytes] | None) -> Fault:
        if b'\\"' in text and not self.shape.dialect.escape:
            return Fault(f"the quotes do not pair up; {_ESCAPE_ADVICE}", is_rare=False)
        if fields is None:
            return _STRAY_QUOTE
        width = self.shape.most_fields
        problem = f"the row has {len(fields)} field(s) instead of {width}"
        fix = "quote fields that hold the delimiter" if len(fields) > width else "complete it"
        if self.looks_aligned:
            return Fault(f"{problem}, and {ALIGNED_ADVICE}", is_rare=False)
        if self.shape.is_ragged:
            # Where the header names further columns, those hold no items.
            fix = fix if self.shape.names and width > 2 else f"{SETS_ADVICE}, and otherwise {fix}"
            return Fault(f"{problem}, and many rows differ in width; {fix}", is_rare=False)
        if self._hides_a_row(text):
            return Fault(f"{problem}, and takes in a line that could be a row", is_rare=False)
        if len(fields) > width == 2 and not self.shape.names:
            # Sets that are sorted by size begin with rows that all look like pairs.
            fix = f"{fix}, or look at the rows: {SETS_ADVICE}"
        return Fault(f"{problem}; {fix}")


def _signs_in(ids: pa.Array, signs: bytes) -> set[int]:
    data = memoryview(ids.buffers()[2])
    steps = (bytes(data[at : at + CACHED_BYTES]) for at in range(0, len(data), CACHED_BYTES))
    return {sign for step in steps for sign in signs if sign in step}
