"""RemoveUsers: erasure on a runner."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Iterable, Iterator

import apache_beam as beam
import pyarrow as pa

from dpset_beam._filesystem.publishing import WriteConflictError
from dpset_beam._ids.conversion import user_ids
from dpset_beam._release.removal import erase_from_timeline
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._store import erasure
from dpset_beam._store.directory import StoreFolder
from dpset_beam._store.erasure import Erased, Eraser, Removal
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import context, guards
from dpset_beam._warnings import strictly


@beam.ptransform_fn
def RemoveUsers(users: beam.PCollection, directory: str, strict: bool = False) -> beam.PCollection:
    """What `remove_users` does, for arrays of a file's untrimmed ids. It emits one `Removal`.

    If another job writes the store first, one worker does the removal again on its result.
    """
    pipeline = users.pipeline
    guards.guard(pipeline, JobPath("the store", Role.NEW_STORE, directory))
    job = context.of(pipeline).new_job(StoreFolder(directory))
    start = pipeline | "Start" >> beam.Impulse()
    eraser = beam.pvalue.AsSingleton(
        start | "Open" >> beam.Map(lambda _: Eraser.begin(directory, job))
    )
    staged = (
        users
        | "Partition" >> beam.FlatMap(_by_partition, eraser)
        | beam.GroupByKey()
        | "Stage" >> beam.Map(_stage, eraser, strict)
    )
    commit = beam.Map(_commit, eraser, beam.pvalue.AsList(staged), beam.pvalue.AsIter(users))
    return pipeline | "Once" >> beam.Impulse() | "Commit" >> commit


@beam.ptransform_fn
def RemoveFromTimeline(users: beam.PCollection, directory: str, strict: bool) -> beam.PCollection:
    """What `RemoveUsers` does, for a timeline. One worker goes through its periods."""

    def erase(_: bytes, users: Iterable[pa.Array]) -> Removal:
        users_for = functools.partial(erasure.from_file, users=_joined(users))
        with strictly(strict):
            return _counted(directory, erase_from_timeline(directory, users_for))

    guards.guard(users.pipeline, JobPath("the timeline", Role.NEW_STORE, directory))
    return users.pipeline | beam.Impulse() | "Erase" >> beam.Map(erase, beam.pvalue.AsIter(users))


def _by_partition(users: pa.Array, eraser: Eraser) -> Iterator[tuple[int, pa.Array]]:
    ids = erasure.from_file(eraser.writer.directory, eraser.store, user_ids(users))
    yield from erasure.by_partition(eraser.store, ids)


def _stage(group: tuple[int, Iterable[pa.Array]], eraser: Eraser, strict: bool) -> Erased | None:
    """None if another job has replaced the partition."""
    with strictly(strict), contextlib.suppress(WriteConflictError):
        return eraser.stage(group[0], pa.concat_arrays(list(group[1])))
    return None


def _commit(_: bytes, eraser: Eraser, staged: list[Erased], users: Iterable[pa.Array]) -> Removal:
    directory, removal = eraser.writer.directory, None
    with contextlib.suppress(WriteConflictError):
        removal = None if None in staged else eraser.commit(staged)
    if removal is None:
        eraser.writer.run.staging.discard()
        listed = _joined(users)
        removal = erasure.erase(directory, lambda now: erasure.from_file(directory, now, listed))
    return _counted(directory, removal)


def _joined(users: Iterable[pa.Array]) -> pa.Array:
    return user_ids(pa.chunked_array(list(map(user_ids, users)), pa.large_string()))


def _counted(directory: str, removal: Removal) -> Removal:
    count("users_removed", removal.removed)
    count(removed_from(directory), removal.removed)
    count("users_not_found", removal.not_found)
    return removal


def removed_from(directory: str) -> str:
    """The name of the counter for one of several stores."""
    return f"users_removed_from_{hashlib.sha256(os.fsencode(directory)).hexdigest()[:12]}"
