"""Lists of users in a pipeline: a roster, and those who have opted out."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import apache_beam as beam
import pyarrow as pa
from apache_beam.utils.shared import Shared

from dpset_beam._errors import InputError
from dpset_beam._filesystem import publishing
from dpset_beam._ids.conversion import require_present, user_ids
from dpset_beam._ids.queries import Cleaning, QueryIds
from dpset_beam._release.exclusion import Exclusion
from dpset_beam._transforms.batching.buffering import BufferByWindow
from dpset_beam._transforms.batching.rows import TABLES, Columns
from dpset_beam._transforms.graph import context

Users: TypeAlias = beam.PCollection | pa.Array

_SLICE = 2**18


@beam.ptransform_fn
def CleanUsers(users: beam.PCollection, columns: Columns, cleaning: Cleaning) -> beam.PCollection:
    """Ids, arrays of them or tables in; arrays of ids that are cleaned as the rows' are out."""
    ids = QueryIds(cleaning, from_files=context.cleaning_of(users) == "trimmed")
    return users | beam.ParDo(_Clean(columns, ids)).with_output_types(Any)


def as_collection(pipeline: beam.Pipeline, label: str, users: Users) -> beam.PCollection:
    if isinstance(users, beam.PCollection):
        return users
    # A slice would be pickled with the whole array; concatenating it makes a copy.
    slices = [pa.concat_arrays([users.slice(at, _SLICE)]) for at in range(0, len(users), _SLICE)]
    return pipeline | label >> beam.Create(slices).with_output_types(Any)


def exclusion_inputs(excluded: beam.PCollection | None) -> dict[str, Any]:
    """The side inputs that an `Excluding` step takes, for arrays of cleaned ids."""
    if excluded is None:
        return {}
    start = excluded.pipeline | "Open exclusions" >> beam.Impulse()
    run = start | "Name run" >> beam.Map(lambda _: publishing.new_job())
    return {"excluded": beam.pvalue.AsIter(excluded), "run": beam.pvalue.AsSingleton(run)}


class Excluding:
    """Gives a step the excluded users. A worker's threads share one table of them."""

    def __init__(self) -> None:
        self._shared = Shared()
        self.table: Exclusion | None = None

    def load(self, excluded: Iterable[pa.Array], run: str) -> None:
        """`run` keeps a worker from using the list of an earlier launch."""
        if self.table is None:
            self.table = self._shared.acquire(lambda: Exclusion(excluded), run)

    def drop(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        return self.table.drop(rows) if self.table else rows


class _Clean(BufferByWindow):
    def __init__(self, columns: Columns, ids: QueryIds) -> None:
        super().__init__(2 * _SLICE, columns.strict)
        self._column, self._ids = columns.user, ids

    def process(self, element: Any, window: Any = beam.DoFn.WindowParam) -> Iterable[Any]:
        if isinstance(element, TABLES):
            if self._column not in element.schema.names:
                raise InputError(f"a table of users needs a column named {self._column!r}")
            element = element[self._column]
        if isinstance(element, pa.Array | pa.ChunkedArray):
            return self.hold(user_ids(element), len(element), window)
        return self.hold(element, 1, window)

    def emit(self, entries: list[Any]) -> Iterator[pa.Array]:
        arrays = [entry for entry in entries if isinstance(entry, pa.Array)]
        arrays.append(user_ids([entry for entry in entries if not isinstance(entry, pa.Array)]))
        yield require_present(self._ids.users(pa.concat_arrays(arrays)), "listed user")
