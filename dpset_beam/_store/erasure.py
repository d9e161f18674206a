"""Takes users' records out of a store. That needs no key, and spends no ε."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _spans
from dpset_beam._errors import StoreError
from dpset_beam._filesystem import publishing
from dpset_beam._ids import hashing, trimming
from dpset_beam._ids.queries import has_spaces_around
from dpset_beam._records.record_format import Records
from dpset_beam._store import partition
from dpset_beam._store.directory import StoreFolder, checked_manifest, has_leftovers, stray_files
from dpset_beam._store.manifest import Manifest
from dpset_beam._store.writer import Part, Writer
from dpset_beam._warnings import warn

_ATTEMPTS = 3


class Removal(NamedTuple):
    """How many of the distinct users had a record, and how many had none."""

    removed: int
    not_found: int


@dataclasses.dataclass(frozen=True)
class Erased:
    """One partition's share of a removal. It has no new file if none of its users was found."""

    part: Part | None
    removed: int
    not_found: int


def from_file(directory: str, store: Manifest, users: pa.Array) -> pa.Array:
    """The ids that the untrimmed lines of a file stand for in a store.

    Where the store does not say how its own were cleaned, an exact match comes first.
    """
    short = trimming.trimmed(users)
    if store.ids is not None:
        return (short if store.ids == "trimmed" else users).drop_null()
    spaced = users.filter(pc.not_equal(users, short.fill_null("")))
    indexes = set(hashing.partition_indexes(spaced, len(store.partitions)).tolist())
    files = (partition.file_of(directory, store, index) for index in indexes)
    exact = pa.chunked_array(
        [spaced.filter(pc.is_in(spaced, f.load().users)) for f in files], users.type
    )
    others = short.filter(pc.invert(pc.is_in(users, exact))).drop_null()
    return pa.concat_arrays([*exact.chunks, others])


@dataclasses.dataclass(frozen=True)
class Eraser:
    """One removal, in the steps that a runner can spread over its workers."""

    writer: Writer
    store: Manifest
    # Other jobs' files may hold the users too.
    has_leftovers: bool

    @classmethod
    def begin(cls, directory: str, job: str) -> Self:
        state = StoreFolder(directory).state()
        check_erasable(directory, base := checked_manifest(directory, state))
        is_littered = has_leftovers(directory)
        return cls(Writer.begin(directory, state, job, base), base, is_littered)

    def stage(self, index: int, users: pa.Array) -> Erased:
        users, old = pc.unique(users), self.writer.load(index)
        absent = len(users) - len(_with_record(self.store, users, old))
        kept = old.encodings.filter(pc.invert(pc.is_in(old.users, users)))
        removed = len(old) - len(kept)
        part = self.writer.stage(index, Records.parse(kept)) if removed else None
        return Erased(part, removed, absent)

    def commit(self, staged: Sequence[Erased]) -> Removal:
        parts = [erased.part for erased in staged if erased.part]
        # Only a new generation makes every other job's files dead, and so safe to remove.
        if parts or self.has_leftovers:
            _, remaining = self.writer.commit(self.writer.old_partitions, parts)
            check_none_remain(remaining)
        return Removal(sum(e.removed for e in staged), sum(e.not_found for e in staged))


def erase(directory: str, users_for: Callable[[Manifest], pa.Array]) -> Removal:
    """Does a whole removal in this process, and starts again if another job writes the store first.

    `users_for` gives the ids, cleaned for the store as it then is.
    """

    def attempt() -> Removal:
        eraser = Eraser.begin(directory, publishing.new_job())
        try:
            groups = by_partition(eraser.store, users_for(eraser.store))
            return eraser.commit([eraser.stage(*group) for group in groups])
        finally:
            eraser.writer.run.staging.discard()

    for _ in range(_ATTEMPTS - 1):
        with contextlib.suppress(publishing.WriteConflictError):
            return attempt()
    return attempt()


def present(directory: str, store: Manifest, users: pa.Array) -> Iterator[pa.Array]:
    """Yields those of the users who have a record, a partition at a time."""
    for index, some in by_partition(store, users):
        yield _with_record(store, some, partition.file_of(directory, store, index).load())


def by_partition(store: Manifest, users: pa.Array) -> Iterator[tuple[int, pa.Array]]:
    for index, rows in _spans.members(hashing.partition_indexes(users, len(store.partitions))):
        yield index, users.take(rows)


def _with_record(store: Manifest, users: pa.Array, records: Records) -> pa.Array:
    has_record = pc.is_in(users, records.users)
    if store.ids == "exact" and has_spaces_around(users.filter(pc.invert(has_record))):
        warn(
            "some listed ids have spaces around them and no record in a store whose ids are "
            "exact. If those spaces are not part of the ids, take them off and erase again"
        )
    return users.filter(has_record)


def check_none_remain(leftovers: list[str]) -> None:
    if leftovers:
        raise StoreError(
            f"the users are out of the store, but {leftovers[0]} may still hold them: "
            "another job left it, and this one may not remove it. Remove it by hand"
        )


def check_erasable(directory: str, store: Manifest) -> None:
    """Refuses a pooled store, and warns of files that an erasure does not reach."""
    if store.pools:
        raise StoreError(
            f"{directory} is pooled, so no record is one user's, and changing a pool would be a "
            "new release. It was not changed. Withdraw it whole, or encode it again without "
            "those users"
        )
    for name in stray_files(directory):
        warn(f"{name} is not part of the store {directory}, and was not searched")
