"""Blocks: many rows in one bytes object, which is what goes through a shuffle.

A block is a few columns, each a plain run of bytes. Cutting and joining them is all slicing, which
stays cheap when a huge job has tens of thousands of buckets and so only a few rows in each block.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._ids import hashing, ordering
from dpset_beam._ids.conversion import buffers, from_buffers
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._records.record_format import Records

# A column is its bytes and, for each row, where that row begins in them.
_Column = tuple[np.ndarray, np.ndarray]


def split_sets(sets: Sets, buckets: int) -> Iterator[tuple[int, bytes]]:
    return cut_sets(sets, hashing.partition_indexes(sets.users, buckets))


def cut_sets(sets: Sets, labels: np.ndarray) -> Iterator[tuple[int, bytes]]:
    """A block for each run of users with one label."""
    data, bounds = buffers(sets.users)
    columns = [
        _numbers(np.diff(bounds), np.uint16),
        (data, bounds),
        _numbers(sets.sizes, np.uint32),
        (sets.digests.ravel().view(np.uint8), hashing.DIGEST_BYTES * sets.bounds),
    ]
    return _cut(columns, labels)


def join_sets(blocks: Iterable[bytes]) -> Sets:
    return Sets.group(*_runs(blocks))


def read_sets(block: bytes) -> Sets:
    users, sizes, digests = _runs([block])
    return Sets(users, _spans.bounds_of(sizes), digests)


def _runs(blocks: Iterable[bytes]) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    lengths, data, sizes, digests = _join(blocks, 4)
    users = from_buffers(data, _spans.bounds_of(lengths.view(np.uint16))).view(pa.large_string())
    return users, sizes.view(np.uint32), digests.view(np.uint64).reshape(-1, 2)


def pack_batch(batch: pa.RecordBatch) -> bytes:
    """Checked records as one block, in an order that `split_records` can cut without parsing."""
    checksums, encodings = hashing.user_checksums(batch["user"]), batch["encoding"]
    if np.any(checksums[1:] < checksums[:-1]):
        order = np.argsort(checksums)
        checksums, encodings = checksums[order], ordering.take(encodings, order)
    columns = _record_columns(checksums, *buffers(encodings))
    return b"".join(block for _, block in _cut(columns, np.zeros(len(batch), np.int64)))


def split_records(block: bytes, partitions: int) -> Iterator[tuple[int, bytes]]:
    checksums, data, bounds = _records([block])
    return _cut(_record_columns(checksums, data, bounds), hashing.partitions(checksums, partitions))


def join_records(blocks: Iterable[bytes]) -> Records:
    return Records.parse(from_buffers(*_records(blocks)[1:]))


def pools_and_records(block: bytes) -> tuple[int, int]:
    """The number of pools that a block's records state, and how many records it has."""
    _, data, bounds = _records([block])
    return Records.parse(from_buffers(data, bounds[:2])).routing.pools, len(bounds) - 1


def _record_columns(checksums: np.ndarray, data: np.ndarray, bounds: np.ndarray) -> list[_Column]:
    return [_numbers(checksums, np.uint32), _numbers(np.diff(bounds), np.uint32), (data, bounds)]


def _records(blocks: Iterable[bytes]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    checksums, lengths, data = _join(blocks, 3)
    return (
        checksums.view(np.uint32).astype(np.int64),
        data,
        _spans.bounds_of(lengths.view(np.uint32)),
    )


def _numbers(values: np.ndarray, dtype: type) -> _Column:
    narrow: np.ndarray = values.astype(dtype)
    return narrow.view(np.uint8), narrow.itemsize * np.arange(len(values) + 1)


def _cut(columns: Sequence[_Column], labels: np.ndarray) -> Iterator[tuple[int, bytes]]:
    views = [(data.data, bounds.data) for data, bounds in columns]
    header = struct.Struct(f"<{len(columns)}Q")
    for label, run in _spans.equal_runs(labels):
        parts = [data[bounds[run.start] : bounds[run.stop]] for data, bounds in views]
        yield label, b"".join([header.pack(*map(len, parts)), *parts])


def _join(blocks: Iterable[bytes], count: int) -> list[np.ndarray]:
    header = struct.Struct(f"<{count}Q")
    columns: list[list[memoryview]] = [[] for _ in range(count)]
    for block in blocks:
        view, at = memoryview(block), header.size
        for column, size in zip(columns, header.unpack_from(block), strict=True):
            column.append(view[at : at + size])
            at += size
    return [np.frombuffer(b"".join(column), np.uint8) for column in columns]
