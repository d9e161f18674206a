"""Reads (user, item) pairs from files."""

import apache_beam as beam
import pyarrow as pa

from dpset_beam import _files, _inputs


class ReadPairs(beam.PTransform):
    def __init__(
        self,
        paths: _inputs.Patterns,
        *,
        user_column: str = "user",
        item_column: str = "item",
        delimiter: str | None = None,
        encoding: str | None = None,
        header: bool = True,
        format: str | None = None,
        rejects: _files.PathLike | None = None,
        keep_missing: bool = False,
    ) -> None:
        super().__init__()
        self._paths = paths
        self._format = _inputs.InputFormat(
            user_column, item_column, delimiter, encoding, header, format
        )
        self._keep_missing = keep_missing

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        return (
            begin
            | beam.Create([self._paths])
            | beam.FlatMap(
                _inputs.read_pairs, self._format, keep_missing=self._keep_missing
            ).with_output_types(pa.RecordBatch)
        )
