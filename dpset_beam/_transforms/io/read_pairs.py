"""Reads (user, item) pairs from files."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, Optional

import apache_beam as beam
import pyarrow as pa
from apache_beam.typehints.row_type import RowTypeConstraint

from dpset_beam import _filesystem
from dpset_beam._estimates.population import report_skipped
from dpset_beam._ids.queries import Cleaning
from dpset_beam._inputs import files, reader, splits
from dpset_beam._inputs import rejects as rejected
from dpset_beam._inputs.options import InputFormat
from dpset_beam._inputs.source import InputFile, Source
from dpset_beam._periods.periods import Periods, checked_periods
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import context, guards
from dpset_beam._transforms.graph.gates import after
from dpset_beam._transforms.graph.skipping import Skippable
from dpset_beam._transforms.io.write_table import WriteTo
from dpset_beam._warnings import overheard, refuse, strictly

# An item may be text or bytes.
_FIELDS: list[tuple[str, Any]] = [("user", Optional[str]), ("item", Any)]  # noqa: UP045


@dataclasses.dataclass(eq=False, repr=False)
class ReadFiles(Skippable):
    """What `ReadPairs` does. With `writes_rejects=False`, malformed rows are only counted."""

    paths: Any
    format: InputFormat
    rejects: _filesystem.PathLike | None
    keep_missing: bool
    writes_rejects: bool = True
    batched: bool | None = None
    strict: bool = False
    time_name: str = "time"

    def __post_init__(self) -> None:
        self.paths = files.absolute_patterns(self.paths)
        self._rejects = None if self.rejects is None else rejected.destination(self.rejects)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        paths = [JobPath("the input", Role.INPUT, pattern) for pattern in self.paths]
        paths += [JobPath("rejects", Role.REJECTS, self._rejects.path)] if self._rejects else []
        with strictly(self.strict):
            guards.guard(begin.pipeline, *paths)
        resolve = beam.FlatMap(_resolve, self.strict).with_outputs("report", main="splits")
        # Grouping by a unique key spreads work as Reshuffle does, with fewer steps to set up.
        resolved, on_files = (
            begin
            | "Once" >> beam.Impulse()
            | "ListFiles" >> beam.FlatMap(_list_files, self.paths, self._rejects)
            | "SpreadFiles" >> beam.GroupByKey()
            | "Cut" >> beam.FlatMap(_cut, self.format)
            | "SpreadSpans" >> beam.GroupByKey()
            | "Align" >> beam.FlatMap(_align)
            | "ByTable" >> beam.GroupByKey()
            | "Resolve" >> resolve
        )
        # The collector writes malformed uploads together with those that it rejects itself.
        with_reader = reader.Reader(self.keep_missing, bool(self._rejects) or self.format.uploads)
        read = beam.FlatMap(_read, with_reader, self.strict, self.time_name)
        pairs, rejects, on_rows = (
            resolved
            | "SpreadSplits" >> beam.Reshuffle()
            | "Read" >> read.with_outputs("rejects", "report", main="pairs")
        )
        for batches in pairs, rejects, on_files, on_rows:
            batches.element_type = pa.RecordBatch
        if self._rejects and self.writes_rejects and not self.format.uploads:
            # A job that a report stops still leaves the file of rejects.
            on_rows = after(
                on_rows, "AwaitRejects", rejects | "WriteRejects" >> WriteTo(self._rejects)
            )
        if self.batched is not None and not self.batched:
            fields = _FIELDS + [(self.time_name, Any)] * bool(self.format.times)
            pairs |= "Rows" >> beam.FlatMap(_rows).with_output_types(
                RowTypeConstraint.from_fields(fields)
            )
        ids: Cleaning = "trimmed" if self.format.trim else "exact"
        reports, has_times = (on_files, on_rows), self.format.times is not None
        source = context.RowSource(ids, reports, rejects, bool(self.batched), has_times)
        context.of(begin.pipeline).rows[pairs] = source
        return pairs


class ReadPairs(ReadFiles):
    """Reads CSV, JSON Lines, Parquet, Avro, ORC or Delta as Arrow batches of `user` and `item`.

    Ids come out trimmed and as text, so that they mean the same in every format. Files are listed
    on the workers, and shared among them by file, and by range of all but compressed text.
    The counters `rows_read`, `rows_skipped` and `rows_rejected`, in the namespace "dpset", add up
    to the rows in the files, with each entry of a list counted as a row. `ids_trimmed` counts the
    ids that had spaces around them.

    Args:
        paths: A file, a directory or a glob on a disk, S3 or GCS, or a list of them.
        user_column: The name of the user column, or with `header=False` its position from 1.
            `actor.id` is a nested field, and a folder such as `user=7` gives a column too.
        item_column: The same for the item column, which may hold lists of items.
        delimiter: What separates the fields of text. By default it is detected.
        encoding: The encoding of text that is not UTF-8 and has no byte-order mark.
        header: Whether delimited text has a line of column names.
        format: "csv", "jsonl", "parquet", "avro" or "orc". By default it is detected.
        rejects: A file that collects malformed rows, which otherwise stop the job. It holds
            private data, so keep it away from what you publish.
        keep_missing: Keep a row that lacks an id, with a null there, rather than skip it.
        trim: False keeps the spaces around ids, to ask a store that was made from such ids.
        quotes: False if quotes in delimited text are plain text; True if they enclose fields.
        escape: The sign, usually a backslash, that makes the next quote or delimiter plain text.
        nulls: Texts that stand for a missing id, such as "NULL".
        one_set_per_row: Each row of delimited text is a user, followed by any number of items.
        batched: False emits a Beam row of `user` and `item` for each pair, which is slower, but
            is what a row's predicate or function needs. True gives batches, as the default does,
            and says that your steps are written for them.
        strict: Stops the job at any warning about the files or their ids.
        periods: Also reads each row's time as these `Periods` say, into a third column with the
            name of their `time_column`. Give `EncodeSets` the same.
    """

    def __init__(
        self,
        paths: files.Patterns,
        *,
        user_column: str = "user",
        item_column: str = "item",
        delimiter: str | None = None,
        encoding: str | None = None,
        header: bool = True,
        format: str | None = None,
        rejects: _filesystem.PathLike | None = None,
        keep_missing: bool = False,
        trim: bool = True,
        quotes: bool | None = None,
        escape: str | None = None,
        nulls: Iterable[str] = (),
        one_set_per_row: bool = False,
        batched: bool | None = None,
        strict: bool = False,
        periods: Periods | None = None,
    ) -> None:
        text = (delimiter, encoding, header, format, trim, quotes, escape, nulls, one_set_per_row)
        options = InputFormat(user_column, item_column, *text).with_times(checked_periods(periods))
        super().__init__(paths, options, rejects, keep_missing, batched=batched, strict=strict)
        self.time_name = periods.time_column if periods else self.time_name


@beam.ptransform_fn
def ReadUsers(
    begin: beam.pvalue.PBegin, path: str, format: InputFormat, strict: bool
) -> beam.PCollection:
    """Arrays of the users in a file. A worker reads it: a job graph has no room for them."""

    def read(path: str) -> Iterator[pa.Array]:
        users = reader.stream_ids(path, "user", format, counts := reader.RowCounts())
        yield from overheard(users, refuse) if strict else users
        if counts.skipped:
            report_skipped(counts.skipped)

    return begin | beam.Create([_filesystem.absolute(path)]) | beam.FlatMap(read)


def _read(
    split: splits.Split, with_reader: reader.Reader, strict: bool, time_name: str
) -> Iterator[Any]:
    counts, warnings = reader.RowCounts(), list[str]()
    for batch in overheard(with_reader.read(split, counts), refuse if strict else warnings.append):
        if reader.holds_rejects(batch):
            yield beam.TaggedOutput("rejects", batch)
        else:
            count("rows_read", len(batch))
            if "time" in batch.schema.names:
                batch = batch.drop_columns("time").append_column(time_name, batch["time"])
            yield batch
    count("rows_skipped", counts.skipped)
    count("rows_rejected", counts.rejected)
    count("ids_trimmed", counts.ids_trimmed)
    yield _report(counts, warnings)


def _report(counts: reader.RowCounts, warnings: list[str]) -> beam.TaggedOutput:
    row = vars(counts) | {"warning": next(iter(warnings), "")}
    return beam.TaggedOutput("report", pa.RecordBatch.from_pylist([row]))


def _rows(pairs: pa.RecordBatch) -> Iterator[beam.Row]:
    yield from (beam.Row(**row) for row in pairs.to_pylist())


def _list_files(_: bytes, patterns: list[str], rejects: Any) -> Iterator[tuple[int, InputFile]]:
    if rejects:  # Building the job has looked only at a local path.
        rejected.check_replaceable(rejects.path)
    yield from enumerate(files.find_files(patterns))


def _cut(
    numbered: tuple[int, Iterable[InputFile]], format: InputFormat
) -> Iterator[tuple[str, splits.Split]]:
    number, (file,) = numbered
    for split in splits.cut(splits.whole(number, Source(file, format, format.roles))):
        yield f"{number}:{split.span.start}", split


def _align(keyed: tuple[str, Iterable[splits.Split]]) -> Iterator[tuple[int, splits.Split]]:
    for split in keyed[1]:
        yield split.layout.source.file.group, splits.align(split)


def _resolve(table: tuple[int, Iterable[splits.Split]], strict: bool) -> Iterator[Any]:
    warnings: list[str] = []
    yield from overheard(splits.resolve(table[1]), refuse if strict else warnings.append)
    yield _report(reader.RowCounts(), warnings)
