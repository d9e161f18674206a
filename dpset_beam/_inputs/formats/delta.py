"""Reads the current snapshot of a Delta table, through the `deltalake` library.

Usually the library only has to say which Parquet files are current, and workers share those. Where
the files alone would mislead, as with deletion vectors or renamed columns, it reads the rows too.
"""

import contextlib
import dataclasses
import json
import os
import re
import tempfile
import urllib.parse
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._errors import InputError, install_advice
from dpset_beam._ids.cells import as_values
from dpset_beam._inputs import cleaning
from dpset_beam._inputs.formats import tables
from dpset_beam._inputs.layout import Span
from dpset_beam._inputs.source import InputFile, Source

LOG = "_delta_log"
# Features that leave the meaning of a Parquet file alone. The first two are checked further.
_PLAIN_FEATURES = {
    *("deletionVectors", "columnMapping"),
    *("timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "typeWidening", "variantType"),
}


def snapshot(root: str) -> list[InputFile]:
    """The files that hold the table's current rows, or else the table itself as one file."""
    with _copied_log(root) as folder, _open(folder, root) as table:
        actions = pa.table(table.get_add_actions())
        is_plain, version = _is_plain(table, actions), table.version()
    sizes = actions["size_bytes"].to_pylist()
    # The library would decode a percent sign in the path.
    if sizes and not is_plain and (not _filesystem.is_local(root) or "%" in root):
        raise InputError(
            f"{root} is a Delta table with deletion vectors, column mapping or a newer feature, "
            "which is read only on the local disk, from a path with no %; copy it there, or "
            "export its current rows as Parquet"
        )
    if not sizes or not is_plain:
        return [InputFile(root, sum(sizes), delta_version=version)]
    typed = actions.select({"partition"} & {*actions.column_names}).flatten()
    partition = {n.removeprefix("partition."): as_values(typed[n]) for n in typed.column_names}
    files = [
        InputFile(_located(root, path), size, partition=tuple(zip(partition, values, strict=True)))
        for path, size, *values in zip(
            actions["path"].to_pylist(), sizes, *partition.values(), strict=True
        )
    ]
    return sorted(files, key=lambda file: file.path)


def detect(source: Source) -> "Delta":
    with _open(source.file.path, source.name, source.file.delta_version) as table:
        schema = pa.schema(table.schema().to_arrow())
        rows = pa.table(table.get_add_actions())["num_records"].fill_null(1).to_numpy().sum()
    return Delta.of(source, schema, is_empty=False, rows=int(rows))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Delta(tables.TableLayout):
    rows: int

    def columns(self, span: Span) -> Iterator[cleaning.Columns]:
        file = self.source.file
        with _open(file.path, self.source.name, file.delta_version) as table:
            tops = list({path[0] for path in self.paths.values()})
            for batch in pa.RecordBatchReader.from_stream(table.scan(columns=tops)):
                yield tables.pick(batch, self.paths, self.source.roles)

    def estimate(self) -> float:
        return self.rows


@contextlib.contextmanager
def _open(folder: str, name: str, version: int | None = None) -> Iterator[Any]:
    try:
        import deltalake
    except ImportError:
        raise InputError(
            f"{name} is a Delta table, whose files may hold deleted rows; to read its current "
            f"rows, {install_advice('delta')}"
        ) from None
    try:
        yield deltalake.DeltaTable(folder, version)
        return
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # The library's own message can quote the log, which holds ids.
        cause = type(error).__name__
    raise InputError(
        f"{name} is a Delta table that deltalake cannot read ({cause}): its log or files are "
        "incomplete, or it uses a newer feature; export its current rows as Parquet"
    )


@contextlib.contextmanager
def _copied_log(root: str) -> Iterator[str]:
    """A copy of the log from its last checkpoint on, so that the library needs no credentials."""
    log = _filesystem.join(root, LOG)
    found, oldest = _filesystem.sizes(log), 0
    if "_last_checkpoint" in found:
        with contextlib.suppress(ValueError, KeyError, TypeError):
            checkpoint = _filesystem.read(_filesystem.join(log, "_last_checkpoint"))
            oldest = int(json.loads(checkpoint)["version"])
    with tempfile.TemporaryDirectory() as folder:
        for name in found:
            needed = re.fullmatch(r"(\d{20})\.[\w.-]*(?:json|parquet)|_sidecars/[\w.-]+", name)
            if needed and int(needed[1] or oldest) >= oldest:
                entry = _filesystem.read(_filesystem.join(log, name))
                _filesystem.write(os.path.join(folder, LOG, name), entry)
        yield folder


def _is_plain(table: Any, actions: pa.Table) -> bool:
    protocol = table.protocol()
    features = set(protocol.reader_features or ())
    if "deletionVectors" in features and actions["deletion_vector"].null_count < len(actions):
        return False
    mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    return protocol.min_reader_version <= 3 and features <= _PLAIN_FEATURES and mapping == "none"


def _located(root: str, address: str) -> str:
    """The log has escaped addresses, which are absolute in a clone of another table."""
    path = re.sub(r"^file:(//)?", "", re.sub(r"^s3[an]:", "s3:", urllib.parse.unquote(address)))
    is_relative = _filesystem.is_local(path) and not os.path.isabs(path)
    return _filesystem.join(root, path) if is_relative else path
