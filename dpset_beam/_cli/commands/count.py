"""`dpset count`."""

import argparse

from dpset_beam._cli.flags import flags
from dpset_beam._cli.jobs import estimate_job

SUMMARY = "estimate how many users have each item, or all of several"


def add_flags(parser: argparse.ArgumentParser) -> None:
    question = parser.add_mutually_exclusive_group(required=True)
    estimate_job.add_catalogue(parser, question, required=False)
    question.add_argument(
        "--all-of",
        nargs="+",
        action="extend",
        metavar="ITEM",
        help="count the users who have all of these items, in one row",
    )
    flags.add_result_table(parser)
    estimate_job.add_flags(parser)


def run(args: argparse.Namespace) -> None:
    from dpset_beam import EstimateCounts, EstimateJointCount
    from dpset_beam._estimates import counts
    from dpset_beam._estimates.catalogue import names_of

    job = estimate_job.EstimateJob(args)
    if args.all_of:
        joint = EstimateJointCount(job.typed_items(args.all_of), key=job.key, batched=True)
        job.run(joint, counts.INTERVAL, "joint count")
    else:
        items = job.read_catalogue()
        each = EstimateCounts(items, key=job.key, batched=True)
        job.run(each, counts.schema(names_of(items)), "counts")
