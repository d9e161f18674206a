"""Reads Parquet files, a range of row groups at a time."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from dpset_beam._errors import InputError
from dpset_beam._inputs import cleaning, layout, names
from dpset_beam._inputs.batches import BATCH_BYTES, BATCH_ROWS
from dpset_beam._inputs.formats import tables
from dpset_beam._inputs.layout import Span
from dpset_beam._inputs.names import Path
from dpset_beam._inputs.source import Source

_FIRST_BATCH_ROWS = 1024
_HIDDEN = b"ARROW:hidden"


def recognises(source: Source, head: bytes) -> bool:
    return head.startswith(b"PAR1\x15")


def detect(source: Source) -> "Parquet":
    with _open(source) as file:
        found = Parquet.of(source, file.schema_arrow, is_empty=not any(_sizes(file)))
        notes, schema = file.metadata.metadata or {}, file.schema_arrow
    ranges = re.findall(r'"kind": "range", "name": "(.*?)"', str(notes.get(b"pandas")))
    for role in () if found.is_empty else found.absent.keys() - source.partition_ids.keys():
        if names.matches(source.wanted[role], ranges):
            raise InputError(f"{source.name}: pandas saved no {role} ids; call reset_index() first")
    kinds = (tables.id_type(schema, path) for path in found.paths.values())
    if _HIDDEN in notes and pa.binary(16) in kinds:
        raise InputError(f"{source.name}: Arrow cannot read 128-bit integers; export ids as text")
    return found


@dataclasses.dataclass(frozen=True, kw_only=True)
class Parquet(tables.TableLayout):
    def columns(self, span: Span) -> Iterator[cleaning.Columns]:
        with _open(self.source) as file:
            groups = range(file.num_row_groups)[span.start : span.stop]
            places = (at for path in self.paths.values() for at in _leaves(file, path))
            leaves = [file.schema.column(at).path for at in places]
            for batch in file.iter_batches(_FIRST_BATCH_ROWS, groups, leaves, use_threads=False):
                found = tables.pick(batch, self.paths, self.source.roles)
                # Only the rows themselves tell how large they are, so each batch sizes the next.
                pairs = max(len(batch), cleaning.count_entries(found.get("item", [])))
                room = min(BATCH_ROWS / pairs, BATCH_BYTES / (batch.nbytes + 1))
                file.reader.set_batch_size(max(1, int(room * len(batch))))
                yield found

    def cut(self) -> Iterator[Span]:
        with _open(self.source) as file:
            sizes = _sizes(file)
        start, rows = 0, 0
        for stop, size in enumerate(sizes[:-1], 1):
            rows += size
            if rows >= layout.SPLIT_ROWS:
                yield Span(start, stop, rows)
                start, rows = stop, 0
        yield Span(start)

    def estimate(self) -> float:
        with _open(self.source) as file:
            if "item" not in self.paths:
                return sum(_sizes(file))
            leaf = _leaves(file, self.paths["item"])[0]
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            return sum(group.column(leaf).num_values for group in groups)


@contextlib.contextmanager
def _open(source: Source) -> Iterator[pq.ParquetFile]:
    with source.open("Parquet") as file:
        options: dict[str, object] = {
            "buffer_size": 2**20,
            "pre_buffer": False,
            "page_checksum_verification": True,
        }
        # In nanoseconds, Spark's times after the year 2262 would wrap around.
        options["coerce_int96_timestamp_unit"] = "ms"
        try:
            opened = pq.ParquetFile(file, **options)
        except pa.ArrowNotImplementedError:
            # The copy of the schema that polars adds can have types that Arrow lacks.
            file.seek(source.file.size - 8)
            file.seek(source.file.size - 8 - int.from_bytes(file.read(4), "little"))
            footer = pa.BufferReader(file.read().replace(b"ARROW:schema", _HIDDEN))
            opened = pq.ParquetFile(file, metadata=pq.read_metadata(footer), **options)
        yield opened


def _sizes(file: pq.ParquetFile) -> list[int]:
    """The rows of each row group. Some writers leave the footer's total at 0."""
    return [file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)]


def _leaves(file: pq.ParquetFile, path: Path) -> range:
    """Which of the file's flat columns hold a field, so that its neighbours are not fetched."""
    kind, first = pa.struct(file.schema_arrow), 0
    for step in path:
        while cleaning.is_list(kind):
            kind = kind.value_type
        if not pa.types.is_struct(kind):
            break
        at = kind.get_field_index(step)
        first += sum(_count_leaves(field.type) for field in list(kind)[:at])
        kind = kind.field(at).type
    return range(first, first + _count_leaves(kind))


def _count_leaves(kind: pa.DataType) -> int:
    kind = getattr(kind, "storage_type", kind)
    return sum(_count_leaves(kind.field(at).type) for at in range(kind.num_fields)) or 1
