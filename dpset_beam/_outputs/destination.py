"""Puts a table in place in two steps: shards are staged side by side, and then published."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Callable, Iterable, Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError
from dpset_beam._filesystem import publishing
from dpset_beam._filesystem.publishing import staging
from dpset_beam._ids.conversion import utf8_or_none
from dpset_beam._outputs import parquet_join, render
from dpset_beam._outputs.shard_folder import ShardFolder, commit_shards

# A batch's schema metadata may hold, under this key, bytes that sort as the batches should.
ORDER_KEY = b"dpset.order"
_FILE_KINDS = {".csv": "csv", ".jsonl": "jsonl", ".parquet": "parquet"}

_SHARDS_AT_ONCE = 4


Run = publishing.FileRun | publishing.FolderRun


@dataclasses.dataclass(frozen=True)
class Shard:
    order: bytes
    file: publishing.Staged
    # Text columns that turned out to hold other bytes, as binary items do.
    binary_columns: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class Destination:
    """A "csv", "jsonl" or "parquet" file, or a "directory" of Parquet shards."""

    path: str
    kind: str
    schema: pa.Schema
    raw: bool = False
    private: bool = False

    @classmethod
    def at(cls, path: _filesystem.PathLike, schema: pa.Schema, raw: bool = False) -> "Destination":
        return cls(_filesystem.absolute(path), _kind(path), schema, raw)

    @property
    def target(self) -> publishing.File | ShardFolder:
        if self.kind == "directory":
            return ShardFolder(self.path)
        return publishing.File(self.path, self.private)

    @contextlib.contextmanager
    def writing(self) -> Iterator[Callable[[pa.RecordBatch], None]]:
        """A whole run in one process. The batches are published in order when the block ends."""
        run, shards = self.target.start(publishing.new_job()), list[Shard]()

        def write(batch: pa.RecordBatch) -> None:
            order = {ORDER_KEY: f"{len(shards):020}"}
            shards.append(self.stage(run, batch.replace_schema_metadata(order)))

        try:
            yield write
            self.commit(run, shards)
            run.tidy()
        finally:
            run.staging.discard()

    def stage(self, run: Run, batch: pa.RecordBatch) -> Shard:
        """Safe to repeat: a shard counts only if it is handed to `commit`."""
        order = (batch.schema.metadata or {}).get(ORDER_KEY, b"")
        batch, binary_columns = self._conform(batch)
        file = run.staging.write(self._render(batch), durable=self.kind == "directory")
        return Shard(order, file, binary_columns)

    def commit(self, run: Run, shards: Iterable[Shard]) -> None:
        """Safe to repeat, even at once, until `tidy`."""
        ordered = sorted(shards, key=lambda shard: (shard.order, shard.file.path))
        ordered = ordered or [self.stage(run, pa.RecordBatch.from_pylist([], self.schema))]
        if isinstance(run, publishing.FolderRun):
            commit_shards(run, [shard.file for shard in ordered])
            return
        with run.commit() as file:
            if self.kind == "parquet":
                parquet_join.join(self._read_back(ordered), file)
                return
            if self.kind == "csv":
                file.write(render.csv_header(self.schema, self.raw))
            for data in self._read_back(ordered):
                file.write(data)

    def _render(self, batch: pa.RecordBatch) -> memoryview:
        if self.kind == "csv":
            return render.csv_lines(batch, self.raw)
        return render.json_lines(batch) if self.kind == "jsonl" else render.parquet(pa.table(batch))

    def _conform(self, batch: pa.RecordBatch) -> tuple[pa.RecordBatch, tuple[str, ...]]:
        batch = batch.select(self.schema.names)
        binary = tuple(
            field.name
            for field, column in zip(self.schema, batch.columns, strict=True)
            if field.type in (pa.string(), pa.large_string())
            and column.type in (pa.binary(), pa.large_binary())
            and utf8_or_none(column) is None
        )
        return batch.cast(self._with_binary(set(binary))), binary

    def _with_binary(self, names: set[str]) -> pa.Schema:
        fields = [f.with_type(pa.large_binary()) if f.name in names else f for f in self.schema]
        metadata = {k: v for k, v in (self.schema.metadata or {}).items() if k != ORDER_KEY}
        return pa.schema(fields, metadata or None)

    def _read_back(self, shards: list[Shard]) -> Iterator[bytes]:
        """A column that is binary in one shard must be so in all."""
        binary = {name for shard in shards for name in shard.binary_columns}

        def read(shard: Shard) -> bytes:
            data = shard.file.read()
            if binary == set(shard.binary_columns):
                return data
            table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
            return bytes(render.parquet(table.cast(self._with_binary(binary))))

        for start in range(0, len(shards), _SHARDS_AT_ONCE):
            yield from staging.in_threads(read, shards[start : start + _SHARDS_AT_ONCE])


def file_kind(path: _filesystem.PathLike) -> str | None:
    return _FILE_KINDS.get(os.path.splitext(path)[1].lower())


def _kind(path: _filesystem.PathLike) -> str:
    text = os.fspath(path)
    if text in ("", "-"):
        raise DpsetError("the output needs a path that ends in .csv, .jsonl, .parquet or a slash")
    if kind := file_kind(text):
        return kind
    extension = os.path.splitext(text)[1]
    if re.fullmatch(r"\.[A-Za-z]\w*", extension) and not os.path.isdir(os.path.expanduser(text)):
        raise DpsetError(
            f"cannot write {extension} files; end {text} in .csv, .jsonl or .parquet, "
            "or in a slash for a directory of shards"
        )
    return "directory"
