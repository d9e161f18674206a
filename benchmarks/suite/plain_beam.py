"""What Beam costs before any encoding: python -m benchmarks.suite.plain_beam JOB ROWS [STORE]"""

import operator
import sys

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

_PAIR_TYPES = {"item": tuple[str, str], "encoding": tuple[str, bytes]}


def pairs(pipeline: beam.Pipeline, path: str, value: str) -> beam.PCollection:
    rows = pipeline | f"Read {value}s" >> beam.io.ReadFromParquet(path)
    pair = beam.Map(operator.itemgetter("user", value))
    # Without a type hint Beam would pick slower coders, and flatter us.
    return rows | f"Pair {value}s" >> pair.with_output_types(_PAIR_TYPES[value])


def main(job: str, rows: str, store: str = "") -> None:
    with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
        if job == "read":
            _ = pipeline | beam.io.ReadFromParquetBatched(rows)
        elif job == "group":
            _ = pairs(pipeline, rows, "item") | beam.GroupByKey() | beam.Map(len)
        else:
            sides = pairs(pipeline, rows, "item"), pairs(pipeline, f"{store}/*.parquet", "encoding")
            _ = sides | beam.CoGroupByKey() | beam.Map(len)


if __name__ == "__main__":
    main(*sys.argv[1:])
