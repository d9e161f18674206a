"""RemoveUsers: erasure on a runner."""

from collections.abc import Iterable, Iterator

import apache_beam as beam
import pyarrow as pa

from dpset_beam._release.roles import JobPath, Role
from dpset_beam._store.directory import StoreFolder
from dpset_beam._store.erasure import Erased, Eraser
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import context, guards


@beam.ptransform_fn
def RemoveUsers(users: beam.PCollection, directory: str) -> beam.PCollection:
    """What `remove_users` does, for arrays of ids. It emits one `Removal` when that is done.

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
    yield from eraser.by_partition(users)


def _stage(group: tuple[int, Iterable[pa.Array]], eraser: Eraser) -> Erased:
    erased = eraser.stage(group[0], pa.concat_arrays(list(group[1])))
    count("users_removed", erased.removed)
    count("users_not_found", erased.not_found)
    return erased
