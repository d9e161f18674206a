"""Reads (user, item) pairs from files."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._inputs import files, reader, splits
from dpset_beam._inputs import rejects as rejected
from dpset_beam._inputs.options import PAIR, InputFormat
from dpset_beam._inputs.source import InputFile, Source
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import context, guards
from dpset_beam._transforms.graph.gates import after
from dpset_beam._transforms.io.write_table import WriteTo


@beam.typehints.with_output_types(pa.RecordBatch)
class ReadFiles(beam.PTransform):
    """What `ReadPairs` does. With `writes_rejects=False`, malformed rows are only counted."""

    def __init__(
        self,
        paths: files.Patterns,
        format: InputFormat,
        rejects: _filesystem.PathLike | None,
        keep_missing: bool,
        writes_rejects: bool = True,
    ) -> None:
        super().__init__()
        self._patterns, self._format = files.absolute_patterns(paths), format
        self._rejects = None if rejects is None else rejected.destination(rejects)
        self._reader = reader.Reader(keep_missing, collect_rejects=rejects is not None)
        self._writes_rejects = writes_rejects

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        paths = [JobPath("the input", Role.INPUT, pattern) for pattern in self._patterns]
        paths += [JobPath("rejects", Role.REJECTS, self._rejects.path)] if self._rejects else []
        guards.guard(begin.pipeline, *paths)
        read = beam.FlatMap(_read, self._reader).with_outputs("rejects", "counts", main="pairs")
        # Grouping by a unique key spreads work as Reshuffle does, with fewer steps to set up.
        pairs, rejects, counts = (
            begin
            | "Once" >> beam.Impulse()
            | "ListFiles" >> beam.FlatMap(_list_files, self._patterns)
            | "SpreadFiles" >> beam.GroupByKey()
            | "Cut" >> beam.FlatMap(_cut, self._format)
            | "SpreadSpans" >> beam.GroupByKey()
            | "Align" >> beam.FlatMap(_align)
            | "ByTable" >> beam.GroupByKey()
            | "Resolve" >> beam.FlatMap(_resolve)
            | "SpreadSplits" >> beam.Reshuffle()
            | "Read" >> read
        )
        pairs.element_type = rejects.element_type = counts.element_type = pa.RecordBatch
        if self._rejects and self._writes_rejects:
            # A job that the counts stop still leaves the file of rejects.
            written = rejects | "WriteRejects" >> WriteTo(self._rejects)
            counts = after(counts, "AwaitRejects", written)
        source = context.RowSource("trimmed" if self._format.trim else "exact", counts)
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
    ) -> None:
        text = (delimiter, encoding, header, format, trim, quotes, escape, nulls, one_set_per_row)
        super().__init__(paths, InputFormat(user_column, item_column, *text), rejects, keep_missing)


def _read(split: splits.Split, with_reader: reader.Reader) -> Iterator[Any]:
    counts = reader.RowCounts()
    for batch in with_reader.read(split, counts):
        if reader.holds_rejects(batch):
            yield beam.TaggedOutput("rejects", batch)
        else:
            count("rows_read", len(batch))
            yield batch
    count("rows_skipped", counts.skipped)
    count("rows_rejected", counts.rejected)
    count("ids_trimmed", counts.ids_trimmed)
    # As a batch, because Beam's type checks hold every output of a step to one hint.
    yield beam.TaggedOutput("counts", pa.RecordBatch.from_pylist([vars(counts)]))


def _list_files(_: bytes, patterns: list[str]) -> Iterator[tuple[int, InputFile]]:
    yield from enumerate(files.find_files(patterns))


def _cut(
    numbered: tuple[int, Iterable[InputFile]], format: InputFormat
) -> Iterator[tuple[str, splits.Split]]:
    number, (file,) = numbered
    for split in splits.cut(splits.whole(number, Source(file, format, PAIR))):
        yield f"{number}:{split.span.start}", split


def _align(keyed: tuple[str, Iterable[splits.Split]]) -> Iterator[tuple[int, splits.Split]]:
    for split in keyed[1]:
        yield split.layout.source.file.group, splits.align(split)


def _resolve(table: tuple[int, Iterable[splits.Split]]) -> Iterator[splits.Split]:
    yield from splits.resolve(table[1])
