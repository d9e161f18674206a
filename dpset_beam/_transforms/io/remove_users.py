"""RemoveUsers: erasure on a runner."""

import hashlib
import os
from collections.abc import Iterable, Iterator

import apache_beam as beam
import pyarrow as pa

from dpset_beam._ids.conversion import user_ids
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._store.directory import StoreFolder
from dpset_beam._store.erasure import Erased, Eraser, from_file
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import context, guards


@beam.ptransform_fn
def RemoveUsers(users: beam.PCollection, directory: str) -> beam.PCollection:
    """What `remove_users` does, for arrays of a file's untrimmed ids. It emits one `Removal`.

    The job fails, and changes nothing, if another writes the store first.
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
        | "Stage" >> beam.Map(_stage, eraser)
    )
    commit = beam.Map(lambda _, eraser, all: eraser.commit(all), eraser, beam.pvalue.AsList(staged))
    return pipeline | "Once" >> beam.Impulse() | "Commit" >> commit


def _by_partition(users: pa.Array, eraser: Eraser) -> Iterator[tuple[int, pa.Array]]:
    assert eraser.writer.base is not None
    yield from eraser.by_partition(
        from_file(eraser.writer.directory, eraser.writer.base, user_ids(users))
    )


def _stage(group: tuple[int, Iterable[pa.Array]], eraser: Eraser) -> Erased:
    erased = eraser.stage(group[0], pa.concat_arrays(list(group[1])))
    count("users_removed", erased.removed)
    count(removed_from(eraser.writer.directory), erased.removed)
    count("users_not_found", erased.not_found)
    return erased


def removed_from(directory: str) -> str:
    """The name of the counter for one of several stores."""
    return f"users_removed_from_{hashlib.sha256(os.fsencode(directory)).hexdigest()[:12]}"
