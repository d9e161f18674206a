"""Cuts files into splits that workers can read on their own.

A line end inside quotes does not end a row, and nothing near it shows that. So files are cut in
three steps. `cut` proposes spans. `align` moves each to line ends, counts its lines, and checks
that it ends with a row if it starts with one. `resolve` follows that chain from the header and
keeps the cuts that it proves.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence

from dpset_beam._errors import InputError
from dpset_beam._ids import suspects
from dpset_beam._inputs import formats
from dpset_beam._inputs.layout import Blank, Layout, Span
from dpset_beam._inputs.source import Log, Source


@dataclasses.dataclass(frozen=True)
class Split:
    """A span of the job's file of that number. Once it is resolved, it knows its first line."""

    number: int
    layout: Layout
    span: Span
    line: int = 0


def whole(number: int, source: Source) -> Split:
    layout = formats.detect(source)
    return Split(number, layout, Span(layout.start))


def cut(split: Split) -> Iterator[Split]:
    return (dataclasses.replace(split, span=span) for span in split.layout.cut())


def align(split: Split) -> Split:
    return dataclasses.replace(split, span=split.layout.align(split.span))


def resolve(aligned: Iterable[Split]) -> Iterator[Split]:
    """The final splits of one group of files, whose warnings are logged here."""
    ordered = sorted(
        aligned, key=lambda p: (p.number, p.span.start, p.span.stop is None, p.span.stop)
    )
    files = [list(splits) for _, splits in itertools.groupby(ordered, lambda split: split.number)]
    require_columns([splits[0].layout for splits in files])
    log = Log()
    for splits in files:
        layout = splits[0].layout
        for warning in _warnings(layout):
            log.warn(layout.source, warning)
        if not layout.is_empty:
            yield from _proven(splits)


def require_columns(parts: Sequence[Layout]) -> None:
    """Each column must be in some part of a table."""
    parts = [part for part in parts if not isinstance(part, Blank)]
    for role in parts[0].source.roles if parts else ():
        if all(role in part.absent and role not in part.source.partition_ids for part in parts):
            raise InputError(min(parts, key=lambda part: part.is_empty).absent[role])


def _warnings(layout: Layout) -> Iterator[str]:
    source, markers = layout.source, suspects.NULL_WORDS - {"NA", *layout.source.format.nulls}
    yield from filter(None, [source.file.warning, *layout.warnings])
    # A table's log has types, and a column that it added later is null in the older files.
    for role in () if layout.is_empty or source.file.partition is not None else layout.absent:
        if role not in source.partition_ids:
            lack = f"it has no column {source.wanted[role]!r}, which other parts have"
            yield f"{lack}, so its rows lack their {role}"
        elif (name := source.partition_ids[role]) in markers:
            yield f"its {role} ids {suspects.null_marker(name)}"


def _proven(splits: list[Split]) -> Iterator[Split]:
    """From the first cut that is in doubt, the rest of a file is one split."""
    line = splits[0].layout.first_line
    for split in splits:
        if split.span.lines is None:
            yield dataclasses.replace(split, span=Span(split.span.start), line=line)
            return
        yield dataclasses.replace(split, line=line)
        line += split.span.lines
