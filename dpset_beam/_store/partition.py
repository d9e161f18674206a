"""One partition's records as the bytes of a Parquet file, and back."""

import dataclasses
import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dpset_beam import _filesystem, _progress
from dpset_beam._errors import RecordError, StoreError
from dpset_beam._ids import hashing, ordering
from dpset_beam._ids.conversion import buffers
from dpset_beam._records.record_format import Records, user_index
from dpset_beam._store.directory import altered
from dpset_beam._store.manifest import Manifest, Partition, Settings

# Solutions are random, so only the settings that each record repeats can be compressed. Past this
# mean size they are a few percent of a file, and not worth the time.
_COMPRESSED_UP_TO_BYTES = 512


def to_parquet(records: Records) -> memoryview:
    """A partition's file, whose bytes do not depend on the order in which records arrived."""
    user_index(records.users)
    is_small = total_size(records) <= _COMPRESSED_UP_TO_BYTES * len(records)
    order = ordering.sorted_order(records.users)
    columns = [ordering.take(column, order) for column in records.batch.columns]
    sink = pa.BufferOutputStream()
    pq.write_table(
        pa.table(columns, schema=records.batch.schema),
        sink,
        compression="zstd" if is_small else "none",
        # Negative levels only look for repeats, and do not try to shorten random bytes.
        compression_level=-1 if is_small else None,
        use_dictionary=False,
        write_statistics=["user"],
        store_schema=False,
        write_batch_size=64,  # Pages are cut between batches, and a record can be large.
    )
    return memoryview(sink.getvalue())


def settings_of(records: Records) -> set[Settings]:
    return {
        Settings(
            header.mechanism.name.upper(),
            header.epsilon,
            header.bits,
            header.accept,
            header.false_positive_rate,
            header.false_negative_rate,
            header.key_id,
        )
        for header in records.headers
    }


def total_size(records: Records) -> int:
    return int(buffers(records.encodings)[1][-1])


@dataclasses.dataclass(frozen=True)
class PartitionFile:
    """All that a worker needs to load one partition and check it."""

    path: str
    index: int
    partitions: int
    expected: Partition
    settings: tuple[Settings, ...]
    pools: int
    # The file's checked bytes, if a reader has taken a copy.
    data: Any = None

    def load(self) -> Records:
        users, records = self._parse(self.data or self.read())
        if not (
            len(records) == self.expected.records
            and users.equals(records.users)
            and pc.all(pc.less(users[:-1], users[1:]), min_count=0).as_py()
            and np.all(hashing.partition_indexes(records.users, self.partitions) == self.index)
            and settings_of(records) <= set(self.settings)
            and (records.routing.pools == self.pools or not records)
        ):
            raise altered(self.path)
        _progress.advance("records loaded", len(records))
        return records

    def read(self) -> bytes:
        try:
            data = _filesystem.read(self.path)
        except FileNotFoundError:
            raise StoreError(
                f"{self.path} is missing; if the store was written over or changed, open it again"
            ) from None
        if hashlib.sha256(data).hexdigest() != self.expected.sha256:
            raise altered(self.path)
        return data

    def _parse(self, data: bytes) -> tuple[pa.Array, Records]:
        try:
            table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
            users = table["user"].cast(pa.large_string()).combine_chunks()
            encodings = table["encoding"].cast(pa.large_binary()).combine_chunks()
            return users, Records.parse(
                encodings, lambda at: f"the record of {users[at].as_py()!r}"
            )
        except RecordError as error:
            raise RecordError(f"{self.path}: {error}") from None
        except (pa.ArrowException, OSError, KeyError, UnicodeError):
            raise altered(self.path) from None


def files_of(directory: str, manifest: Manifest) -> list[PartitionFile]:
    return [file_of(directory, manifest, index) for index in range(len(manifest.partitions))]


def joined(encodings: Iterable[pa.Array]) -> Records:
    arrays = [array.cast(pa.large_binary()) for array in encodings]
    return Records.parse(pa.chunked_array(arrays, pa.large_binary()).combine_chunks())


def file_of(directory: str, manifest: Manifest, index: int) -> PartitionFile:
    entry, count = manifest.partitions[index], len(manifest.partitions)
    path = _filesystem.join(directory, entry.file)
    return PartitionFile(path, index, count, entry, manifest.settings, manifest.pools)
