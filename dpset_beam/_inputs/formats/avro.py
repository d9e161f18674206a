"""Reads Avro container files, a range of blocks at a time. A marker stands before each block."""

import contextlib
import dataclasses
import itertools
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam._errors import InputError
from dpset_beam._inputs import cleaning
from dpset_beam._inputs.formats import tables
from dpset_beam._inputs.layout import Span
from dpset_beam._inputs.names import Path
from dpset_beam._inputs.source import Source

_MARKER_BYTES = 16
_STEP_BYTES = 2**16
_BATCH_RECORDS = 2**13
_PLAIN_TYPES = {"boolean": pa.bool_(), "bytes": pa.binary(), "float": pa.float32()}


def recognises(source: Source, head: bytes) -> bool:
    return head.startswith(b"Obj\x01") and b"avro." in head


def detect(source: Source) -> "Avro":
    import fastavro

    with source.open("Avro") as file:
        blocks = fastavro.block_reader(file)
        start = file.tell()
        file.seek(start - _MARKER_BYTES)
        marker = file.read(_MARKER_BYTES)
        kind = _arrow_type(blocks.writer_schema, {})
        if not pa.types.is_struct(kind):
            raise InputError(f"{source.name} holds single values, not records with named fields")
        if blocks.codec not in ("null", "deflate", "snappy", "zstandard", "bzip2", "xz"):
            raise InputError(
                f"{source.name} is compressed with {blocks.codec!r}; use snappy or deflate"
            )
        is_empty = not any(block.num_records for block in blocks)
        return Avro.of(source, pa.schema(kind), is_empty, start=start, marker=marker, kind=kind)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Avro(tables.TableLayout):
    marker: bytes
    kind: pa.StructType

    def columns(self, span: Span) -> Iterator[cleaning.Columns]:
        with self._blocks(span) as blocks:
            records = itertools.chain.from_iterable(blocks)
            while some := list(itertools.islice(records, _BATCH_RECORDS)):
                yield {role: self._column(some, role) for role in self.source.roles}

    def cut(self) -> Iterator[Span]:
        return self.even_spans()

    def align(self, span: Span) -> Span:
        span = Span(self._next_block(span.start), span.stop and self._next_block(span.stop))
        if span.stop is None:
            return span
        with self._blocks(span) as blocks:
            return span._replace(lines=sum(block.num_records for block in blocks))

    def estimate(self) -> float:
        with self._blocks(Span(self.start, self.start + _STEP_BYTES)) as blocks:
            found = [(cleaning.count_entries(self._column([*b], "item")), b.size) for b in blocks]
        pairs, size = map(sum, zip((0, 1), *found, strict=True))
        return pairs * (self.source.file.size - self.start) / size

    @contextlib.contextmanager
    def _blocks(self, span: Span) -> Iterator[Iterator[Any]]:
        import fastavro

        with self.source.open("Avro") as file:
            schema = _only(fastavro.block_reader(file).writer_schema, self.paths)
            file.seek(0)
            blocks = fastavro.block_reader(file, schema)
            file.seek(span.start)
            stop = min(span.stop or self.source.file.size, self.source.file.size)
            # Where a cut-off file ends early, the library would stop as if it were done.
            yield (next(blocks) for _ in iter(lambda: file.tell() < stop, False))

    def _next_block(self, offset: int) -> int:
        """Where the first block at or after this offset starts."""
        with self.source.open() as file:
            for at in range(offset - _MARKER_BYTES, self.source.file.size, _STEP_BYTES):
                file.seek(at)
                if (found := file.read(_STEP_BYTES + _MARKER_BYTES).find(self.marker)) >= 0:
                    return at + found + _MARKER_BYTES
        return self.source.file.size

    def _column(self, records: list[Any], role: str) -> list[Any]:
        if role not in self.paths:
            return [None] * len(records)
        path = self.paths[role]
        values = [record and record[path[0]] for record in records]
        if len(path) == 1 and set(map(type, values)) <= {str, int, type(None)}:
            return values
        kind = tables.id_type(pa.schema(self.kind), path)
        return [_descend(value, path[1:], kind) for value in values]


def _descend(value: Any, steps: Path, kind: pa.DataType) -> Any:
    if isinstance(value, list):
        entries = [_descend(entry, steps, kind) for entry in value]
        return cleaning.spread(entries)[0] if steps else entries
    if steps:
        return _descend(value.get(steps[0]), steps[1:], kind) if isinstance(value, dict) else None
    # The library widens a float, which hides that it may be rounded, and leaves some UUIDs packed.
    if isinstance(value, float) and kind == pa.float32():
        return np.float32(value)
    if isinstance(value, bytes) and kind == pa.uuid():
        return str(uuid.UUID(bytes=value))
    return str(value) if isinstance(value, uuid.UUID) else value


def _only(schema: Any, paths: dict[str, Path]) -> Any:
    """A schema that skips the other columns, unless ours use a type that one of them defines."""
    import fastavro

    tops = {path[0] for path in paths.values()}
    with contextlib.suppress(fastavro.schema.UnknownType, TypeError):
        fields = [field for field in schema["fields"] if field["name"] in tops]
        return fastavro.parse_schema({"type": "record", "name": schema["name"], "fields": fields})
    return None


def _arrow_type(schema: Any, named: dict[str, pa.DataType]) -> pa.DataType:
    """A type of the same shape, which is enough to find columns. Text stands for any id."""
    if isinstance(schema, list):
        kinds = [_arrow_type(branch, named) for branch in schema if branch != "null"]
        fields = {f.name: f for kind in kinds if pa.types.is_struct(kind) for f in kind}
        return pa.struct(fields.values()) if fields else next(iter(kinds), pa.null())
    if isinstance(schema, str):
        return named.get(schema, _PLAIN_TYPES.get(schema, pa.string()))
    match schema["type"], schema.get("logicalType", ""):
        case _, "decimal":
            kind = pa.string()
        case "fixed", "uuid":
            kind = pa.uuid()
        case _, logical if "time" in logical or logical == "date":
            kind = pa.timestamp("us")
        case "record", _:
            kind = pa.struct([(f["name"], _arrow_type(f["type"], named)) for f in schema["fields"]])
        case "array", _:
            kind = pa.list_(_arrow_type(schema["items"], named))
        case "map", _:
            kind = pa.map_(pa.string(), _arrow_type(schema["values"], named))
        case "fixed", _:
            kind = pa.binary(schema["size"])
        case plain, _:
            kind = _arrow_type(plain, named)
    named[schema.get("name", "")] = kind
    return kind
