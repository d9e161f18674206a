"""Writes batches as one table."""

import apache_beam as beam
import pyarrow as pa

from dpset_beam import _files, _outputs


class WriteTable(beam.PTransform):
    def __init__(self, path: _files.PathLike, schema: pa.Schema, *, raw: bool = False) -> None:
        super().__init__()
        self._path, self._schema, self._raw = path, schema, raw

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        path, schema = self._path, self._schema
        return (
            batches
            | beam.combiners.ToList()
            | beam.Map(lambda all: _outputs.write_table(pa.Table.from_batches(all, schema), path))
        )
