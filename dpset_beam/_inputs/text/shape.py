"""What the rows of delimited text are like, once its header and columns are known."""

import itertools
import re
from typing import NamedTuple

from dpset_beam._errors import InputError
from dpset_beam._inputs import names
from dpset_beam._inputs.text.dialect import Dialect
from dpset_beam._inputs.text.sample import Parse, Sample, SampleRow


class Shape(NamedTuple):
    dialect: Dialect
    positions: dict[str, int]
    # Where the rows begin in the sample.
    start: int
    # A header that ends in delimiters allows rows with and without them.
    fewest_fields: int
    most_fields: int
    is_ragged: bool
    warnings: tuple[str, ...]
    # What the header calls the user and the items; empty unless it has both.
    names: tuple[str, ...] = ()

    def warning(self, *warnings: str) -> "Shape":
        return self._replace(warnings=self.warnings + warnings)


def of_rows(sample: Sample, parse: Parse, positions: dict[str, int]) -> Shape:
    """The shape of text with no header."""
    width, is_ragged = parse.usual_width(), parse.odd_rows() > len(parse.rows) / 10
    shape = Shape(parse.dialect, positions, sample.start, width, width, is_ragged, ())
    shape = shape.warning(*_unread(sample, parse.rows, positions, named=0))
    if all(map(names.is_common_name, parse.rows[0].pick(positions) or [""])):
        return shape.warning("its first line looks like a header, but is read as data")
    return shape


def below(sample: Sample, parse: Parse, header: int, positions: dict[str, int]) -> Shape:
    """The shape of the rows below a header."""
    top, rows = parse.rows[header], parse.rows[header + 1 :]
    fewest, most = max(n for n, name in enumerate(top.fields, 1) if name), len(top.fields)
    odd = sum(len(row.fields) < fewest or any(row.fields[most:]) for row in rows)
    is_ragged = odd > max(len(rows) / 10, 1)
    warnings = _check_titles(sample, parse, header, positions)
    warnings += _unread(sample, rows, positions, named=fewest)
    if not rows and sample.lines.is_rest(sample.text):
        warnings += ("it has a header but no rows",)
    ids = {role: at for role, at in positions.items() if role != "time"}
    heads = tuple(top.pick(ids)) if len(ids) > 1 else ()
    return Shape(parse.dialect, positions, top.end, fewest, most, is_ragged, warnings, heads)


def check_row_names(name: str, parse: Parse, header: int, positions: dict[str, int]) -> None:
    """Refuses a header that lacks the column of row names, as R's does, and so shifts the rest."""
    width = len(parse.rows[header].fields)
    rows = [row.fields for row in parse.rows[header + 1 :]]
    if len(rows) < 2 or any(len(row) != width + 1 for row in rows):
        return
    numbers = [int(row[0]) if re.fullmatch(r"[0-9]{1,18}", row[0]) else 0 for row in rows]
    is_numbered = all(a < b for a, b in itertools.pairwise([0, *numbers]))
    # If the shift would leave a wanted column empty, the rows just end in a delimiter.
    if any(row[-1] for row in rows) or (is_numbered and width - 1 not in positions.values()):
        raise InputError(
            f"{name}: the header is one name short of the rows' {width + 1} fields. If they start "
            "with row names, as R writes them, put a name in front of the header; otherwise add "
            "one at its end"
        )


def _unread(
    sample: Sample, rows: list[SampleRow], positions: dict[str, int], named: int
) -> tuple[str, ...]:
    """Warns of a list's fields that are neither read nor named, since they may be more ids."""
    filled = {at for row in rows for at, field in enumerate(row.fields) if field and at >= named}
    source, read = sample.source, {*positions.values()}
    if not source.is_list or source.format.one_set_per_row or filled <= read:
        return ()
    return ("only one field of each line is read; put one id on a line, or name the columns",)


def _check_titles(
    sample: Sample, parse: Parse, header: int, positions: dict[str, int]
) -> tuple[str, ...]:
    """Refuses, or warns of, data above the header, where sorting a file can put it."""
    width, any_width = len(parse.rows[header].fields), sample.source.format.one_set_per_row
    like_data = [
        (len(row.fields) == width or (any_width and len(row.fields) > 1))
        and all(row.pick(positions))
        and not row.fields[0].startswith("#")
        for row in parse.rows[:header]
    ]
    line = sample.line_at(parse.rows[header].end) - 1
    if len(like_data) > 1 and all(like_data):
        raise InputError(
            f"{sample.source.name}, line {line}: the header has rows above it that look like "
            "data; move it to the top, or pass `header=False` if it is data itself"
        )
    return (f"what is above the header on line {line} is left out",) if any(like_data) else ()
