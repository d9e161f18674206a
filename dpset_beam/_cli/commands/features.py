"""Give each user's answers over a catalogue, for training."""

import argparse

from dpset_beam._cli.flags import flags
from dpset_beam._errors import DpsetError


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_estimate(parser)
    flags.add_catalogue(parser, required=True)
    parser.add_argument(
        "--output", required=True, metavar="PATH", help="a .parquet file, or a directory for shards"
    )
    parser.add_argument(
        "--debias", action="store_true", help="give floats whose mean is the true 0 or 1"
    )
    flags.add_dry_run(parser)


def run(args: argparse.Namespace) -> None:
    from dpset_beam import MembershipFeatures
    from dpset_beam._cli.jobs.estimate_job import EstimateJob
    from dpset_beam._estimates import features
    from dpset_beam._estimates.catalogue import names_of

    if args.output.lower().endswith((".csv", ".tsv", ".jsonl")):
        raise DpsetError("features are written as Parquet; name a .parquet file or a directory")
    job = EstimateJob(args)
    items = job.read_catalogue()
    vectors = MembershipFeatures(items, debias=args.debias, **job.options)
    job.ask(vectors, features.schema(names_of(items), debias=args.debias), "the features of")
