"""RemoveUsers: erasure on a runner."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._store.directory import StoreFolder, open_manifest
from dpset_beam._store.erasure import Erased, Eraser, Removal
from dpset_beam._transforms.batching.buffering import BufferByWindow
from dpset_beam._transforms.batching.rows import TABLES
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import guards, windows
from dpset_beam._transforms.io.staged import new_job

_BUFFER_USERS = 2**18
_USERS = pa.schema({"user": pa.large_string()})


@beam.typehints.with_output_types(Removal)
class RemoveUsers(beam.PTransform):
    """What `remove_users` does, on a runner. It emits one `Removal` once the store is changed.

    The input holds user ids, or Arrow batches with a `user` column. The job fails, and changes
    nothing, if another writes the store first. The counters are `users_removed` and
    `users_not_found`.
    """

    def __init__(self, directory: _filesystem.PathLike) -> None:
        super().__init__()
        self._use = JobPath("the store", Role.NEW_STORE, directory)
        self._directory = self._use.path

    def expand(self, users: beam.PCollection) -> beam.PCollection:
        pipeline, directory = users.pipeline, self._directory
        guards.guard(pipeline, self._use)
        if not windows.is_one_batch(users):
            raise DpsetError("users are removed in one step; give a bounded input without windows")
        if not guards.only_builds(pipeline):
            open_manifest(directory)
        job = new_job(pipeline, StoreFolder(directory))
        eraser = beam.pvalue.AsSingleton(
            pipeline | "Start" >> beam.Impulse() | "Open store" >> beam.Map(_begin, directory, job)
        )
        staged = (
            users
            | "Partition" >> beam.ParDo(_ByPartition(), eraser).with_output_types(tuple[int, bytes])
            | beam.GroupByKey()
            | "Stage" >> beam.Map(_stage, eraser)
        )
        return (
            pipeline
            | "Once" >> beam.Impulse()
            | "Commit" >> beam.Map(_commit, eraser, beam.pvalue.AsList(staged))
        )

    def display_data(self) -> dict[str, str]:
        return {"directory": self._directory}


def _begin(_: bytes, directory: str, job: str) -> Eraser:
    return Eraser.begin(directory, job)


class _ByPartition(BufferByWindow):
    def __init__(self) -> None:
        super().__init__(_BUFFER_USERS)

    def process(self, element: Any, eraser: Eraser, window: Any = beam.DoFn.WindowParam) -> Any:
        self._eraser = eraser
        return self.hold(element, len(element) if isinstance(element, TABLES) else 1, window)

    def emit(self, entries: list[Any]) -> Iterator[tuple[int, bytes]]:
        columns = [_users_of(entry) for entry in entries if isinstance(entry, TABLES)]
        for column in (*columns, [entry for entry in entries if not isinstance(entry, TABLES)]):
            for index, users in self._eraser.by_partition(column):
                yield index, pa.record_batch([users], _USERS).serialize().to_pybytes()


def _users_of(table: Any) -> pa.Array:
    if "user" not in table.schema.names:
        raise DpsetError("a batch of users needs a column named 'user'")
    return table["user"]


def _stage(group: tuple[int, Iterable[bytes]], eraser: Eraser) -> Erased:
    users = [pa.ipc.read_record_batch(block, _USERS)["user"] for block in group[1]]
    erased = eraser.stage(group[0], pa.concat_arrays(users))
    count("users_removed", erased.removed)
    count("users_not_found", erased.not_found)
    return erased


def _commit(_: bytes, eraser: Eraser, staged: list[Erased]) -> Removal:
    return eraser.commit(staged)
