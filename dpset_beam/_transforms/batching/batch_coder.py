"""A coder for Arrow batches that knows their size.

Beam samples the size of every step's output, by default by pickling it. For batches of many
megabytes that takes a tenth of a job's time, all of it under the GIL.
"""

import pickle

import apache_beam as beam
import pyarrow as pa


class BatchCoder(beam.coders.Coder):
    def encode(self, value: pa.RecordBatch) -> bytes:
        return pickle.dumps(value, protocol=5)

    def decode(self, encoded: bytes) -> pa.RecordBatch:
        return pickle.loads(encoded)

    def estimate_size(self, value: pa.RecordBatch) -> int:
        return value.get_total_buffer_size()

    def to_type_hint(self) -> type:
        return pa.RecordBatch
