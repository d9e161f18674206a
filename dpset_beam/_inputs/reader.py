"""Reads splits, files and jobs into even batches, with the counts and rejects that go with them."""

import contextlib
import dataclasses
import functools
import struct
from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _filesystem
from dpset_beam._errors import InputError
from dpset_beam._ids import suspects, trimming
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.trimming import without, without_empty
from dpset_beam._inputs import cleaning, frames, splits
from dpset_beam._inputs import rejects as rejected
from dpset_beam._inputs.batches import BATCH_BYTES, Batcher
from dpset_beam._inputs.files import Patterns, find_files
from dpset_beam._inputs.formats import tables
from dpset_beam._inputs.layout import Layout
from dpset_beam._inputs.options import PAIR, InputFormat
from dpset_beam._inputs.rejects import Reject
from dpset_beam._inputs.source import InputFile, Log, Source
from dpset_beam._outputs import ORDER_KEY
from dpset_beam._warnings import Listener, warn

_MIXED = (
    "its binary items mix text with other bytes, and only those that are text are trimmed; "
    "store the column as text, or as bytes of a fixed length"
)


@dataclasses.dataclass
class RowCounts:
    """`read` counts the pairs handed on, so neither those skipped nor those rejected."""

    read: int = 0
    skipped: int = 0
    rejected: int = 0
    # The ids that had spaces around them, whether or not those were taken off.
    ids_trimmed: int = 0
    # The rows that are not malformed, each counted once however many items it lists.
    whole_rows: int = dataclasses.field(default=0, compare=False)


def read_pairs(
    patterns: Patterns,
    format: InputFormat,
    *,
    keep_missing: bool = False,
    counts: RowCounts | None = None,
    rejects: _filesystem.PathLike | None = None,
) -> Iterator[pa.RecordBatch]:
    """The (user, item) pairs of some files, in order: what `ReadPairs` gives, without Beam.

    `counts` is added to as the batches go by. Malformed rows are an error, unless `rejects` names
    a file for them, which is written once the last batch has been taken.
    """
    sink = None if rejects is None else rejected.destination(rejects)
    if sink:
        rejected.check_replaceable(sink.path)
    reader = Reader(keep_missing, collect_rejects=bool(sink))
    with sink.writing() if sink else contextlib.nullcontext() as write:
        for split in check_files(find_files(patterns), format):
            for batch in reader.read(split, counts or RowCounts()):
                if not holds_rejects(batch):
                    yield batch
                elif write:
                    write(batch)


def table_pairs(
    batches: Iterable[pa.RecordBatch], format: InputFormat, counts: RowCounts
) -> Iterator[pa.RecordBatch]:
    """The pairs in the batches of one table: what `read_pairs` gives for it as a Parquet file."""
    row, checks = 1, QueryIds("exact")
    warn_once = functools.cache(lambda warning: warn(f"{frames.NAME}: {warning}"))
    try:
        for batch in batches:
            if row == 1:
                paths, absent = tables.select(frames.NAME, batch.schema, format, format.roles)
                for role in absent:  # The names stay out of it, since a pivoted table's are items.
                    column = format.columns(format.roles)[role]
                    raise InputError(f"the table has no column {column!r}; give `{role}_column=`")
                raw_items = tables.has_raw_items(batch.schema, paths)
            found = frames.ids(tables.pick(batch, paths, format.roles), row, format.times)
            pairs = _tidy(found, format, raw_items, False, counts, warn_once)
            for role in PAIR:
                checks.check(role, pairs[role])
            yield pairs
            row += len(batch)
    finally:  # While a result is open, DuckDB refuses the next query.
        getattr(batches, "close", list)()


def read_ids(
    path: Patterns, role: str, format: InputFormat, counts: RowCounts | None = None
) -> pa.Array:
    """The users or the items in a table or a plain list, in order, repeats included."""
    chunks = list(stream_ids(path, role, format, counts))
    is_text = all(chunk.type == pa.large_string() for chunk in chunks)
    kind = pa.large_string() if is_text else pa.large_binary()
    return pa.chunked_array([chunk.cast(kind) for chunk in chunks], kind).combine_chunks()


def stream_ids(
    path: Patterns, role: str, format: InputFormat, counts: RowCounts | None = None
) -> Iterator[pa.Array]:
    """`read_ids` in bounded memory."""
    reader = Reader()
    for split in check_files(find_files(path), format, (role,)):
        for batch in reader.read(split, counts or RowCounts()):
            yield batch[role]


def holds_rejects(batch: pa.RecordBatch) -> bool:
    return batch.schema.equals(rejected.SCHEMA)


@dataclasses.dataclass
class Reader:
    keep_missing: bool = False
    collect_rejects: bool = False
    log: Log = dataclasses.field(default_factory=Log)

    def read(self, split: splits.Split, counts: RowCounts) -> Iterator[pa.RecordBatch]:
        """Batches of ids and, if they are collected, of rejects, each tagged with its place."""
        for place, batch in enumerate(self._batches(split, counts)):
            if not holds_rejects(batch):
                self._warn(split.layout, batch)
            order = struct.pack(">QQQ", split.number, split.span.start, place).hex()
            yield batch.replace_schema_metadata({ORDER_KEY: order})

    def _batches(self, split: splits.Split, counts: RowCounts) -> Iterator[pa.RecordBatch]:
        layout, source = split.layout, split.layout.source
        constants, batcher = _partition_ids(layout), Batcher()
        rejects: list[Reject] = []
        reject_bytes, before = 0, dataclasses.replace(counts)
        warn = functools.partial(self.log.warn, source)
        for found in layout.read(split.span, split.line):
            if isinstance(found, str):
                warn(found)
            elif not isinstance(found, Reject):
                for role, constant in constants.items():
                    at = source.roles.index(role)
                    found = found.set_column(at, role, pc.coalesce(found[role], constant))
                tidy = _tidy(
                    found, source.format, layout.raw_items, self.keep_missing, counts, warn
                )
                yield from batcher.add(tidy)
            elif found.fault.stops or not self.collect_rejects:
                raise found.error(source.name, can_be_collected=not source.is_list)
            else:
                counts.rejected += 1
                rejects.append(found)
                reject_bytes += len(found.row) + len(found.fault.reason)
                if not found.fault.is_rare:
                    self.log.warn(
                        source, f"rows are set aside, where {found.fault.reason}", "rejects"
                    )
                if reject_bytes > BATCH_BYTES // 4:
                    yield rejected.as_batch(source.file.path, rejects)
                    rejects, reject_bytes = [], 0
        yield from batcher.flush()
        # One odd row at the top can make the others seem malformed.
        if 0 < counts.rejected - before.rejected >= counts.whole_rows - before.whole_rows:
            self.log.warn(source, "half or more of its rows are set aside", "rejects")
        if rejects:
            yield rejected.as_batch(source.file.path, rejects)

    def _warn(self, layout: Layout, batch: pa.RecordBatch) -> None:
        unchecked = ("time", "item") if layout.source.format.uploads else ("time",)
        for role in (role for role in layout.source.roles if role not in unchecked):
            for warning in *suspects.problems(batch[role]), *layout.id_warnings(batch[role]):
                self.log.warn(layout.source, f"its {role} ids {warning}")


def check_files(
    files: Sequence[InputFile], format: InputFormat, roles: tuple[str, ...] = ()
) -> list[splits.Split]:
    """Each file as one split. Raises and logs what reading would, as far as its start shows."""
    groups: dict[int, list[splits.Split]] = {}
    roles = roles or format.roles
    for number, file in enumerate(files):
        groups.setdefault(file.group, []).append(splits.whole(number, Source(file, format, roles)))
    resolved = (split for group in groups.values() for split in splits.resolve(group))
    return sorted(resolved, key=lambda split: split.number)


def _partition_ids(layout: Layout) -> dict[str, pa.Scalar]:
    """The ids that come from folder names. A column in the file outranks them."""
    found, times = layout.source.partition_ids, layout.source.format.times
    given = (role for role in layout.absent if role in found)
    try:
        return {role: cleaning.clean({role: [found[role]]}, times=times)[role][0] for role in given}
    except InputError as error:
        raise InputError(f"{layout.source.name}, in the name of a folder: {error}") from None


def _tidy(
    batch: pa.RecordBatch,
    format: InputFormat,
    raw_items: bool,
    keep_missing: bool,
    counts: RowCounts,
    warn: Listener,
) -> pa.RecordBatch:
    """What is the same for every format: spaces, null markers and missing ids."""
    columns = {}
    for role, ids in zip(batch.schema.names, batch.columns, strict=True):
        if role == "time":
            columns[role] = ids
            continue
        if role == "item" and (raw_items or (format.uploads and ids.type == pa.large_binary())):
            ids = short = ids.view(pa.large_binary())
        else:
            short, spaced = trimming.without_spaces(ids)
            counts.ids_trimmed += spaced
            if ids.type == pa.large_binary() and (spaced or _is_mostly_text(ids)):
                warn(_MIXED)
        ids = short if format.trim else ids
        if format.nulls:
            is_null = pc.is_in(short, pa.array(format.nulls, ids.type))
            ids = without(ids, is_null.to_numpy(zero_copy_only=False))
        columns[role] = without_empty(ids)
    pairs = pa.record_batch(columns)
    if not keep_missing:
        pairs = cleaning.with_ids(pairs)
    counts.whole_rows += cleaning.source_rows(batch)
    counts.read += len(pairs)
    counts.skipped += len(batch) - len(pairs)
    return pairs


def _is_mostly_text(ids: pa.LargeBinaryArray) -> bool:
    return bool(trimming.spell_text(ids.drop_null()[:100]).mean() >= 0.5)
