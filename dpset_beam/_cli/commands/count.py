"""Estimate how many users have each item, or all of several."""

import argparse

from dpset_beam._cli.flags import flags


def add_flags(parser: argparse.ArgumentParser) -> None:
    question = parser.add_mutually_exclusive_group(required=True)
    flags.add_catalogue(parser, question, required=False)
    question.add_argument(
        "--all-of",
        nargs="+",
        action="extend",
        metavar="ITEM",
        help="count the users who have all of these items, in one row",
    )
    flags.add_result_table(parser)
    flags.add_estimate(parser)


def run(args: argparse.Namespace) -> None:
    from dpset_beam import EstimateCounts, EstimateJointCount
    from dpset_beam._cli.jobs.estimate_job import EstimateJob
    from dpset_beam._estimates import counts
    from dpset_beam._estimates.catalogue import names_of

    job = EstimateJob(args)
    if args.all_of:
        joint = EstimateJointCount(job.typed_items(args.all_of), key=job.key, batched=True)
        job.ask(joint, counts.INTERVAL, "the joint count of")
    else:
        items = job.read_catalogue()
        each = EstimateCounts(items, key=job.key, batched=True)
        job.ask(each, counts.schema(names_of(items)), "the counts of")
