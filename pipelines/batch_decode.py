"""Answers files of (user, item) queries from a store, into Parquet shards.

python batch_decode.py --queries queries.csv --encodings store --output answers [Beam options]
"""

import argparse

import apache_beam as beam
import pyarrow as pa
from apache_beam.options.pipeline_options import PipelineOptions

from dpset_beam import DecodeQueries, ReadPairs

ANSWERS = pa.schema({"user": pa.large_string(), "item": pa.large_string(), "member": pa.bool_()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queries", required=True)
    parser.add_argument("--encodings", required=True)
    parser.add_argument("--output", required=True, help="the prefix of the shards' names")
    parser.add_argument("--key-file")
    args, beam_flags = parser.parse_known_args()

    with beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner", *beam_flags])) as pipeline:
        _ = (
            pipeline
            | ReadPairs(args.queries, keep_missing=True)
            | DecodeQueries(args.encodings, key=args.key_file)
            | beam.Map(pa.table)
            | beam.io.WriteToParquetBatched(args.output, ANSWERS, file_name_suffix=".parquet")
        )


if __name__ == "__main__":
    main()
