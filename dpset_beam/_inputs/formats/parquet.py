"""Reads Parquet files, a range of row groups at a time."""

import contextlib
import dataclasses
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from dpset_beam._inputs import cleaning, layout
from dpset_beam._inputs.batches import BATCH_BYTES, BATCH_ROWS
from dpset_beam._inputs.formats import tables
from dpset_beam._inputs.layout import Span
from dpset_beam._inputs.names import Path
from dpset_beam._inputs.source import Source


def recognises(source: Source, head: bytes) -> bool:
    return head.startswith(b"PAR1\x15")


def detect(source: Source) -> "Parquet":
    with _open(source) as file:
        return Parquet.of(source, file.schema_arrow, is_empty=not file.metadata.num_rows)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Parquet(tables.TableLayout):
    def columns(self, span: Span) -> Iterator[cleaning.Columns]:
        with _open(self.source) as file:
            groups = range(file.num_row_groups)[span.start : span.stop]
            leaves = [
                file.schema.column(at).path
                for path in self.paths.values()
                for at in _leaves(file, path)
            ]
            for batch in file.iter_batches(tables.SAMPLE_ROWS, groups, leaves, use_threads=False):
                found = tables.pick(batch, self.paths, self.source.roles)
                # Only the rows themselves tell how large they are, so each batch sizes the next.
                pairs = max(len(batch), cleaning.count_entries(found.get("item", [])))
                room = min(BATCH_ROWS / pairs, BATCH_BYTES / (batch.nbytes + 1))
                file.reader.set_batch_size(max(1, int(room * len(batch))))
                yield found

    def cut(self) -> Iterator[Span]:
        with _open(self.source) as file:
            sizes = [file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)]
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
                return file.metadata.num_rows
            leaf = _leaves(file, self.paths["item"])[0]
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            return sum(group.column(leaf).num_values for group in groups)


@contextlib.contextmanager
def _open(source: Source) -> Iterator[pq.ParquetFile]:
    with source.open("Parquet") as file:
        yield pq.ParquetFile(
            file, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
        )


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
