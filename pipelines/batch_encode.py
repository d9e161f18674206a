"""Encodes files of (user, item) rows into a store.

python batch_encode.py --input visits.csv --output store --epsilon 3 [Beam options]
"""

import argparse

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from dpset_beam import EncodeSets, Plan, ReadPairs, WriteEncodings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--input", required=True)
    parser.add_argument("--output", required=True)
    parser.add_argument("--epsilon", required=True, type=float)
    parser.add_argument("--within", type=float, help="the allowed excess error, such as 0.02")
    parser.add_argument("--key-file")
    parser.add_argument("--ledger", help="a private folder that records this release")
    parser.add_argument("--budget", type=float, help="the most ε that the ledger may total")
    parser.add_argument("--append", action="store_true", help="add the users whom the store lacks")
    args, beam_flags = parser.parse_known_args()

    plan = Plan(args.epsilon, within=args.within)
    ledger = {"ledger": args.ledger, "budget": args.budget}

    with beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner", *beam_flags])) as pipeline:
        _ = (
            pipeline
            | ReadPairs(args.input)
            | EncodeSets(plan, key=args.key_file, batched=True, strict=True, **ledger)
            | WriteEncodings(args.output, append=args.append)
        )


if __name__ == "__main__":
    main()
