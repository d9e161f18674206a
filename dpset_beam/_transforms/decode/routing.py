"""Sends queries through a shuffle to their users' partitions, with their times and windows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from dpset_beam import _spans
from dpset_beam._ids import hashing
from dpset_beam._outputs import ORDER_KEY
from dpset_beam._transforms.batching.rows import TABLES, Columns

# A query or a table of them, its time in microseconds, and its window unless that is global.
Stamped = tuple[Any, int, Any]


def stamp(element: Any, timestamp: Timestamp, window: Any) -> Stamped:
    return element, timestamp.micros, None if isinstance(window, GlobalWindow) else window


def unstamp(stamped: Stamped) -> WindowedValue:
    element, micros, window = stamped
    return WindowedValue(element, Timestamp(micros=micros), (window or GlobalWindow(),))


def by_partition(element: Any, columns: Columns, partitions: int) -> Iterator[tuple[int, Any]]:
    """A query with its user's partition, or a table of queries cut up by partition."""
    if isinstance(element, TABLES):
        indexes = hashing.partition_indexes(columns.record_ids_of_table(element), partitions)
        for partition, chosen in _spans.members(indexes):
            yield partition, take(element, chosen)
    else:
        yield (
            hashing.partition_index(columns.record_id_of_row(element).encode(), partitions),
            element,
        )


def take(table: pa.RecordBatch | pa.Table, chosen: np.ndarray) -> pa.RecordBatch | pa.Table:
    """Some of a table's queries, which no longer have a place in the input's order."""
    if ORDER_KEY in (metadata := table.schema.metadata or {}):
        others = {key: value for key, value in metadata.items() if key != ORDER_KEY}
        table = table.replace_schema_metadata(others or None)
    try:
        return table.take(chosen)
    except pa.ArrowNotImplementedError:  # Arrow cannot yet take from view columns.
        plain = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
        schema = pa.schema([f.with_type(plain.get(f.type, f.type)) for f in table.schema])
        return table.cast(schema).take(chosen).cast(table.schema)
