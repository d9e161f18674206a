"""WriteEncodings: records to a store."""

from collections.abc import Iterable

import apache_beam as beam

from dpset_beam import _files
from dpset_beam._errors import DpsetError
from dpset_beam._store import writer
from dpset_beam._store.directory import next_generation
from dpset_beam._transforms import blocks, releases
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.record_batches import partition_records


@beam.typehints.with_output_types(str)
class WriteEncodings(beam.PTransform):
    """Writes a store of one record a user, and emits its path once it is complete.

    The input holds `SetEncoding` messages, their bytes, or Arrow batches with an `encoding` column.
    If the job fails, nothing new reads as a store, and an older one stays whole.

    Args:
        directory: A new or empty directory, on a Beam file system that every worker sees.
        overwrite: Replaces a store that is there. A second release of the same items spends ε
            again. Only the store's own files are ever deleted.
    """

    def __init__(self, directory: _files.PathLike, *, overwrite: bool = False) -> None:
        super().__init__()
        self._directory, self._overwrite = _files.absolute(directory), overwrite

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        if not releases.is_one_batch(records):
            raise DpsetError(
                "a store holds one record a user, so it takes a bounded input in the global window "
                "with the default trigger; send windowed records to a sink of your own"
            )
        directory, overwrite = self._directory, self._overwrite
        if _files.is_local(directory):
            next_generation(directory, overwrite=overwrite)  # Fails before any work is done.

        start = records.pipeline | "Start" >> beam.Impulse()
        generation = start | "Check directory" >> beam.Map(_generation, directory, overwrite)
        keyed, partitions = partition_records(records)
        staged = keyed | beam.GroupByKey() | "Stage" >> beam.Map(_stage, directory)
        # As side inputs these are fixed before the commit starts, however often it is repeated.
        return start | "Commit" >> beam.Map(
            _commit,
            directory,
            beam.pvalue.AsSingleton(generation),
            partitions,
            beam.pvalue.AsIter(staged),
        )

    def display_data(self) -> dict[str, str]:
        return {"directory": self._directory}


def _generation(_: bytes, directory: str, overwrite: bool) -> int:
    return next_generation(directory, overwrite=overwrite)


def _stage(group: tuple[int, Iterable[bytes]], directory: str) -> writer.Staged:
    staged = writer.stage(directory, group[0], blocks.join_records(group[1]))
    count("records_written", staged.records)
    return staged


def _commit(
    _: bytes, directory: str, generation: int, partitions: int, staged: Iterable[writer.Staged]
) -> str:
    writer.commit(directory, generation, partitions, staged)
    return directory
