"""The PTransforms: Beam wiring around the library."""

import apache_beam as beam
import pyarrow as pa

from dpset_beam._transforms.batching.batch_coder import BatchCoder

beam.coders.registry.register_coder(pa.RecordBatch, BatchCoder)
