"""Puts records into a store: a new one, or one that lacks their users."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _spans, _threads
from dpset_beam._errors import StoreError
from dpset_beam._ids import hashing
from dpset_beam._records.record_format import Records
from dpset_beam._store import partition
from dpset_beam._store.partition_counts import grown_partitions, store_partitions
from dpset_beam._store.writer import Part, Writer


def stage_all(writer: Writer, records: Records) -> tuple[int, list[Part]]:
    """The count of partitions and their staged files, for new records that are all in memory."""
    count = partition_count(writer, partition.total_size(records))
    rows = dict(_spans.members(hashing.partition_indexes(records.users, count)))
    rows = dict.fromkeys(split_partitions(writer, count), np.zeros(0, np.int64)) | rows

    def stage_one(index: int) -> Part:
        return stage(writer, index, count, Records.parse(records.encodings.take(rows[index])))

    return count, list(_threads.ordered_map(stage_one, rows))


def newcomers(writer: Writer, records: Records) -> Records:
    """The records of the users whom the store lacks."""
    if writer.base is None:
        return records
    old_keys = {settings.key_id for settings in writer.base.settings}
    if old_keys and {settings.key_id for settings in partition.settings_of(records)} - old_keys:
        raise StoreError(
            f"the new records and {writer.directory} do not have the same master key; "
            "append with the key that the store was made with, or with none if it has none"
        )
    is_new = ~are_known(writer, records.users)
    return records if is_new.all() else Records.parse(records.encodings.filter(is_new))


def are_known(writer: Writer, users: pa.Array) -> np.ndarray:
    """Whether the store that is being changed has each user already."""
    is_known = np.zeros(len(users), bool)
    for index, rows in _spans.members(hashing.partition_indexes(users, writer.old_partitions)):
        is_known[rows] = pc.is_in(users.take(rows), writer.load(index).users)
    return is_known


def partition_count(writer: Writer, new_bytes: int) -> int:
    """How many partitions to write. That is published, so leave out what is passed over."""
    if writer.base is None:
        return store_partitions(new_bytes)
    if not new_bytes:
        return writer.old_partitions
    return grown_partitions(writer.old_partitions, writer.base.size + new_bytes)


def split_partitions(writer: Writer, count: int) -> range:
    """The partitions that must be staged even if they get no new record."""
    return range(count if writer.base and count != writer.old_partitions else 0)


def stage(writer: Writer, index: int, count: int, records: Records) -> Part:
    """The new records of a partition, with the old ones that belong there."""
    if writer.base:
        old = writer.load(index * writer.old_partitions // count)
        staying = old.encodings.filter(hashing.partition_indexes(old.users, count) == index)
        records = partition.joined([records.encodings, staying])
    return writer.stage(index, records)
