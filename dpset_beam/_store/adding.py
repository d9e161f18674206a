"""Puts records into a store: a new one, or one that lacks their users."""

import dataclasses
import logging
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _filesystem, _spans
from dpset_beam._errors import StoreError
from dpset_beam._filesystem import publishing
from dpset_beam._records.record_format import Records
from dpset_beam._release.ledger import Charge
from dpset_beam._release.roles import JobPath, Role, check_paths
from dpset_beam._store import partition
from dpset_beam._store.directory import check_writable, checked_manifest
from dpset_beam._store.manifest import Manifest, ReleaseFacts
from dpset_beam._store.partition_counts import grown_partitions, store_partitions
from dpset_beam._store.writer import Part, Writer

_LOG = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Written:
    manifest: Manifest
    added: int
    # Users whom the store had already. Their fresh records were written nowhere.
    passed_over: int


def write_store(
    directory: _filesystem.PathLike,
    encodings: Iterable[pa.Array],
    releases: Sequence[ReleaseFacts] = (ReleaseFacts(),),
    *,
    overwrite: bool = False,
    append: bool = False,
    charges: Sequence[Charge] = (),
) -> Written:
    """What `WriteEncodings` does, without Beam and in memory.

    The directory is checked before the first array of records is taken, and nothing is written
    before the last.
    """
    check_paths([use := JobPath("the new store", Role.NEW_STORE, directory)])
    state = check_writable(use.path, overwrite=overwrite, append=append)
    base = checked_manifest(use.path, state) if append else None
    if base:
        check_cleaning(base, releases)
    records = partition.joined(encodings)
    writer = Writer.begin(use.path, state, publishing.new_job(), base)
    try:
        new = newcomers(writer, records) if append else records
        count = partition_count(writer, partition.total_size(new))
        rows = dict(_spans.members(partition.partition_indexes(new.users, count)))
        no_rows = np.zeros(0, np.int64)
        parts = [
            stage(writer, index, count, Records.parse(new.encodings.take(rows.get(index, no_rows))))
            for index in sorted({*rows, *split_partitions(writer, count)})
        ]
        manifest = commit(writer, count, parts, releases, charges)
    finally:
        writer.run.staging.discard()
    return Written(manifest, len(new), len(records) - len(new))


def check_cleaning(
    base: Manifest, releases: Iterable[ReleaseFacts], *, quiet: bool = False
) -> None:
    """One user could otherwise get a second record, under an id that differs by a space."""
    new = {release.ids for release in releases}
    kinds = new | {release.ids for release in base.releases}
    if kinds >= {"trimmed", "exact"}:
        raise StoreError(
            "one store cannot hold both trimmed and exact ids, since its queries are all cleaned "
            "alike; read the new rows as the store's own were read (see `dpset inspect`)"
        )
    if base.ids and None in new and not quiet:
        _LOG.warning(
            "the new records do not say how their ids were cleaned, so the store no longer will; "
            "its queries will be taken exactly"
        )


def newcomers(writer: Writer, records: Records) -> Records:
    """The records of the users whom the store lacks."""
    assert writer.base is not None
    old_keys = {settings.key_id for settings in writer.base.settings}
    if old_keys and {settings.key_id for settings in partition.settings_of(records)} - old_keys:
        raise StoreError(
            f"the new records and {writer.directory} do not have the same master key; "
            "append with the key that the store was made with, or with none if it has none"
        )
    is_new = np.ones(len(records), bool)
    for index, rows in _spans.members(
        partition.partition_indexes(records.users, writer.old_partitions)
    ):
        is_new[rows] = ~np.asarray(pc.is_in(records.users.take(rows), writer.load(index).users))
    return records if is_new.all() else Records.parse(records.encodings.filter(is_new))


def partition_count(writer: Writer, new_bytes: int) -> int:
    """It is published, so `new_bytes` must leave out the records that are passed over."""
    if writer.base is None:
        return store_partitions(new_bytes)
    if not new_bytes:
        return writer.old_partitions
    return grown_partitions(writer.old_partitions, writer.base.size + new_bytes)


def split_partitions(writer: Writer, count: int) -> Iterator[int]:
    """The partitions that must be staged even if they get no new record."""
    if writer.base and count != writer.old_partitions:
        yield from range(count)


def stage(writer: Writer, index: int, count: int, records: Records) -> Part:
    """The new records of a partition, with the old ones that belong there."""
    if writer.base:
        old = writer.load(index * writer.old_partitions // count)
        staying = old.encodings.filter(partition.partition_indexes(old.users, count) == index)
        records = partition.joined([records.encodings, staying])
    return writer.stage(index, records)


def commit(
    writer: Writer,
    count: int,
    parts: Sequence[Part],
    releases: Iterable[ReleaseFacts],
    charges: Sequence[Charge],
) -> Manifest:
    if writer.base and not parts:
        writer.run.folder.clean_up()  # An earlier try may have been killed just after its commit.
        return writer.base
    manifest, remaining = writer.commit(count, parts, releases, charges)
    for path in remaining:
        _LOG.warning("could not remove %s, which holds the unpublished records of a job", path)
    return manifest
