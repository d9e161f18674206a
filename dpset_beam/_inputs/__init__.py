"""Reads users' files into batches of (user, item) ids."""

import dataclasses
import glob
import os
from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from dpset_beam import _files
from dpset_beam._errors import InputError
from dpset_beam._ids import item_ids, user_ids
from dpset_beam._inputs.format import InputFormat

ORDER_KEY = b"dpset.order"
Patterns = _files.PathLike | Iterable[_files.PathLike]


@dataclasses.dataclass(frozen=True)
class InputFile:
    path: str
    size: int


@dataclasses.dataclass
class RowCounts:
    read: int = 0
    skipped: int = 0
    rejected: int = 0


def find_files(patterns: Patterns) -> list[InputFile]:
    found = []
    for pattern in [patterns] if isinstance(patterns, str | os.PathLike) else patterns:
        paths = sorted(glob.glob(_files.absolute(pattern)))
        if not paths:
            raise InputError(f"no file matches {pattern}")
        found += [InputFile(path, os.path.getsize(path)) for path in paths]
    return found


def estimate_rows(files: list[InputFile], format: InputFormat) -> int:
    return sum(
        pq.read_metadata(file.path).num_rows if file.path.endswith(".parquet") else file.size // 16
        for file in files
    )


def trim(text: str) -> str:
    return text.strip()


def _batches(path: str, columns: list[str]) -> Iterator[pa.RecordBatch]:
    if path.endswith(".parquet"):
        return pq.ParquetFile(path).iter_batches(2**19, columns=columns)
    types = dict.fromkeys(columns, pa.large_string())
    return pyarrow.csv.open_csv(
        path,
        pyarrow.csv.ReadOptions(block_size=2**23),
        convert_options=pyarrow.csv.ConvertOptions(column_types=types, include_columns=columns),
    )


def read_pairs(
    patterns: Patterns,
    format: InputFormat,
    *,
    keep_missing: bool = False,
    counts: RowCounts | None = None,
    rejects: _files.PathLike | None = None,
) -> Iterator[pa.RecordBatch]:
    counts = counts or RowCounts()
    for file in find_files(patterns):
        for batch in _batches(file.path, [format.user_column, format.item_column]):
            items = item_ids(batch[format.item_column]).cast(pa.large_string())
            pairs = pa.record_batch({"user": user_ids(batch[format.user_column]), "item": items})
            pairs = pairs if keep_missing else pairs.drop_null()
            counts.read += len(pairs)
            counts.skipped += len(batch) - len(pairs)
            yield pairs


def read_ids(path: _files.PathLike, role: str, format: InputFormat) -> pa.Array:
    column = format.user_column if role == "user" else format.item_column
    chunks = [user_ids(batch[0]) for batch in _batches(os.fspath(path), [column])]
    return pa.chunked_array(chunks, pa.large_string()).combine_chunks().drop_null()
