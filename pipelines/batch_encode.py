"""Encodes files of (user, item) rows into a store.

python batch_encode.py --input visits.csv --output store --epsilon 3 [Beam options]
"""

import argparse

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from dpset_beam import EncodeSets, Plan, ReadPairs, WriteEncodings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--input", required=True)
    parser.add_argument("--output", required=True)
    parser.add_argument("--epsilon", required=True, type=float)
    parser.add_argument("--key-file")
    args, beam_flags = parser.parse_known_args()

    with beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner", *beam_flags])) as pipeline:
        _ = (
            pipeline
            | ReadPairs(args.input)
            | EncodeSets(Plan(args.epsilon), key=args.key_file, batched=True)
            | WriteEncodings(args.output)
        )


if __name__ == "__main__":
    main()
