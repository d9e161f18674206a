"""Reads Avro container files, a range of blocks at a time. A marker stands before each block."""

import collections
import contextlib
import dataclasses
import decimal
import io
import itertools
import json
import re
import types
import uuid
import zlib
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import pyarrow as pa

from dpset_beam._errors import InputError
from dpset_beam._ids import cells
from dpset_beam._ids.conversion import Malformed
from dpset_beam._ids.trimming import trim
from dpset_beam._inputs import cleaning
from dpset_beam._inputs.formats import tables
from dpset_beam._inputs.layout import Span
from dpset_beam._inputs.source import Source
from dpset_beam._periods.times import Seconds

_MARKER_BYTES = 16
_STEP_BYTES = 2**16
_BATCH_RECORDS = 2**13
_PLAIN_TYPES = {"boolean": pa.bool_(), "bytes": pa.binary()}
_NULLABLE_ID = re.compile(r"\W*(null\W+)?(string|long|int)(\W+null)?\W*")
_TIME = pa.timestamp("us")
_TIME_TYPE = re.compile(r"date|(?P<local>local-)?timestamp-(?P<unit>\w+)")
_PER_SECOND = {"millis": 10**3, "micros": 10**6, "nanos": 10**9}
# The types, each with its size and its logical type, whose plain values would mislead.
_MEANINGS = (
    r"float .*|(bytes|fixed\d+) decimal|(string|fixed16) uuid"
    r"|(int|long) (date|(time|(local-)?timestamp)-(millis|micros|nanos))|fixed12 duration"
)


def recognises(source: Source, head: bytes) -> bool:
    return head.startswith(b"Obj\x01") and b"avro." in head


def detect(source: Source) -> "Avro":
    import fastavro

    # The library would stop at a binary entry in the header, or at one bad default or value.
    with source.open("Avro") as file:
        file.seek(4)
        entries: Any = fastavro.schemaless_reader(file, {"type": "map", "values": "bytes"}, None)
        marker, start, header = file.read(_MARKER_BYTES), file.tell(), io.BytesIO()
        schema = _prepared(json.loads(entries["avro.schema"]))
        codec = entries.get("avro.codec", b"null").decode()
        if not pa.types.is_struct(kind := _arrow_type(fastavro.parse_schema(schema), {})):
            raise InputError(f"{source.name} holds single values, not records with named fields")
        if codec not in ("null", "deflate", "snappy", "zstandard", "bzip2", "xz"):
            raise InputError(f"{source.name} is compressed with {codec!r}; use snappy or deflate")
        fastavro.writer(header, schema, [], codec, sync_marker=marker)
    with _blocks(source, head := header.getvalue(), Span(start)) as blocks:
        is_empty = not any(block.num_records for block in blocks)
    return Avro.of(source, pa.schema(kind), is_empty, start=start, header=head, record=schema)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Avro(tables.TableLayout):
    # Read in place of the file's own. It ends with the marker.
    header: bytes
    record: Any

    def columns(self, span: Span) -> Iterator[cleaning.Columns]:
        with _blocks(self.source, self.header, span, self._narrowed()) as blocks:
            records = itertools.chain.from_iterable(blocks)
            while some := list(itertools.islice(records, _BATCH_RECORDS)):
                yield {role: self._column(some, role) for role in self.source.roles}

    def cut(self) -> Iterator[Span]:
        return self.even_spans()

    def align(self, span: Span) -> Span:
        span = Span(self._next_block(span.start), span.stop and self._next_block(span.stop))
        if span.stop is None:
            return span
        with _blocks(self.source, self.header, span) as blocks:
            return span._replace(lines=sum(block.num_records for block in blocks))

    def estimate(self) -> float:
        span = Span(self.start, stop := self._next_block(self.start + _STEP_BYTES))
        pairs = sum(cleaning.count_entries(found["item"]) for found in self.columns(span))
        return pairs * (self.source.file.size - self.start) / max(1, stop - self.start)

    def _narrowed(self) -> Any:
        """Skips a wide table's other fields, unless the library might then promote a value."""
        tops = {path[0] for path in self.paths.values()}
        fields = self.record["fields"] if isinstance(self.record, dict) else []
        wanted = [field for field in fields if field["name"] in tops]
        is_plain = all(_NULLABLE_ID.fullmatch(str(field["type"])) for field in wanted)
        return self.record | {"fields": wanted} if is_plain and len(fields) > 10 else None

    def _next_block(self, offset: int) -> int:
        """Where the first block at or after this offset starts."""
        marker = self.header[-_MARKER_BYTES:]
        with self.source.open() as file:
            for at in range(offset - _MARKER_BYTES, self.source.file.size, _STEP_BYTES):
                file.seek(at)
                if (found := file.read(_STEP_BYTES + _MARKER_BYTES).find(marker)) >= 0:
                    return at + found + _MARKER_BYTES
        return self.source.file.size

    def _column(self, records: list[Any], role: str) -> list[Any]:
        if role not in self.paths:
            return [None] * len(records)
        top, *below = self.paths[role]
        values = cells.field([record and record.get(top) for record in records], ".".join(below))
        if role == "time":
            return list(map(_time, values))
        if role == "label":
            return list(map(_label, values))
        return (
            cleaning.texts_trimmed(values)
            if self.source.format.trim and not self.raw_items
            else values
        )


@contextlib.contextmanager
def _blocks(source: Source, header: bytes, span: Span, only: Any = None) -> Iterator[Any]:
    import fastavro

    def read(size: int) -> bytes:
        last_reads.append(head.read(size) or file.read(size))
        return last_reads[-1]

    def checked(block: Any) -> Any:
        crc = b"".join(last_reads)[-_MARKER_BYTES - 4 : -_MARKER_BYTES]
        # The library passes over Snappy's CRC, which stands before the marker.
        if block.codec == "snappy" and zlib.crc32(block.bytes_.getvalue()) != int.from_bytes(crc):
            raise ValueError
        return block

    for kind in "int", "long", "float", "string", "bytes", "fixed":
        fastavro.read.LOGICAL_READERS[f"{kind}-dpset"] = _meant
    head, last_reads = io.BytesIO(header), collections.deque[bytes](maxlen=2)
    with source.open("Avro") as file:
        file.seek(span.start)
        stream: Any = types.SimpleNamespace(read=read, tell=file.tell)
        blocks = fastavro.block_reader(stream, only, handle_unicode_errors="surrogateescape")
        stop = min(span.stop or source.file.size, source.file.size)
        # Where a cut-off file ends early, the library would stop as if it were done.
        yield (checked(next(blocks)) for _ in iter(lambda: file.tell() < stop, False))


def _prepared(schema: Any) -> Any:
    """The schema without defaults, which reading never needs, and with `_meant` for its types."""
    if isinstance(schema, list):
        return list(map(_prepared, schema))
    if isinstance(schema, str):
        return _prepared({"type": schema}) if schema == "float" else schema
    kept = {key: schema[key] for key in schema.keys() - {"default", "logicalType"}}
    kept |= {key: _prepared(kept[key]) for key in kept.keys() & {"items", "values"}}
    if "fields" in kept:
        kept["fields"] = [{"name": f["name"], "type": _prepared(f["type"])} for f in kept["fields"]]
    kind, meaning = schema["type"], str(schema.get("logicalType"))
    is_meant = re.fullmatch(_MEANINGS, f"{kind}{schema.get('size', '')} {meaning}")
    return kept | {"logicalType": "dpset", "meaning": meaning} if is_meant else kept


def _meant(value: Any, schema: Any, _: object) -> Any:
    """What a value stands for. It never raises, since the value's column may not be wanted."""
    if schema["type"] == "float":  # The library widens it, which hides that it may be rounded.
        return np.float32(value)
    with contextlib.suppress(ValueError, ArithmeticError):
        if schema["meaning"] == "decimal":
            return decimal.Decimal(
                f"{int.from_bytes(value, signed=True)}e-{schema.get('scale', 0)}"
            )
        if schema["meaning"] == "uuid":
            text = value.hex() if isinstance(value, bytes) else trim(value)
            return uuid.UUID(text) if text else None
    return Malformed(value, f"has the type {schema['meaning']}, and cannot be read as an id")


def _time(value: Any) -> Any:
    """Returns the date or the timestamp that `_meant` refused as an id."""
    if not (isinstance(value, Malformed) and (kind := _TIME_TYPE.search(value.problem))):
        return value
    ticks, unit = cast(int, value.value), kind["unit"]
    seconds = ticks // _PER_SECOND[unit] if unit else ticks * 86400
    return Seconds(seconds, is_local=not unit or bool(kind["local"]))


def _label(value: Any) -> Any:
    """Returns a date or a time as one, and any other value that is no id as it is stored."""
    if isinstance(time := _time(value), Seconds):
        return str(np.datetime64(time.since_1970, "s")).removesuffix("T00:00:00")
    return value.value if isinstance(value, Malformed) else value


def _arrow_type(schema: Any, named: dict[str, pa.DataType]) -> pa.DataType:
    """A type of the same shape, which is enough to find columns. Text stands for any id."""
    if isinstance(schema, list):
        kinds = [_arrow_type(branch, named) for branch in schema if branch != "null"]
        fields = {f.name: f for kind in kinds if pa.types.is_struct(kind) for f in kind}
        likeliest = min(kinds, key=[pa.bool_(), _TIME].count, default=pa.null())
        return pa.struct(fields.values()) if fields else likeliest
    if isinstance(schema, str):
        return named.get(schema, _PLAIN_TYPES.get(schema, pa.string()))
    match schema["type"], schema.get("meaning"):
        case ("float", _) | (_, "decimal" | "uuid"):
            kind = pa.string()
        case _, str():
            kind = _TIME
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
