"""Estimate how many users have each item, or all or any of several."""

import argparse
import functools

from dpset_beam._cli.flags import flags
from dpset_beam._cli.terminal import messages, text
from dpset_beam._errors import DpsetError
from dpset_beam._warnings import warn


def add_flags(parser: argparse.ArgumentParser) -> None:
    question = parser.add_mutually_exclusive_group(required=True)
    flags.add_catalogue(question, required=False)
    for word in ("all", "any"):
        question.add_argument(
            f"--{word}-of",
            nargs="+",
            action="extend",
            metavar="ITEM",
            help=f"count the users who have {word} of these items, in one row",
        )
    parser.add_argument(
        "--top", type=int, metavar="N", help="list the N largest that stand out from the noise"
    )
    parser.add_argument("--by", metavar="COLUMN", help="group by this column of the --users file")
    parser.add_argument(
        "--each-period", action="store_true", help="count each period of a window by itself"
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="draw those counts, in a .png, .svg or .pdf file"
    )
    flags.add_result_table(parser)
    flags.add_estimate(parser)


def run(args: argparse.Namespace) -> None:
    from dpset_beam import Store
    from dpset_beam._cli.jobs.estimate_job import EstimateJob
    from dpset_beam._cli.jobs.series import write_series
    from dpset_beam._estimates import counts
    from dpset_beam._estimates.catalogue import names_of
    from dpset_beam._estimates.intervals import INTERVAL
    from dpset_beam._transforms.estimate import estimate_counts as steps

    if args.plot is not None and not args.each_period:
        raise DpsetError("--plot draws a time series; add --each-period")
    job = EstimateJob(args)
    if words := args.all_of or args.any_of:
        if args.top is not None:
            raise DpsetError("--top ranks the items of a catalogue; give one with --items FILE")
        if len(words) == 1 and "," in words[0]:
            warn("one item was given, with a comma in it; give several as separate arguments")
        items = job.typed_items(words)
        if args.each_period:
            method = Store.joint_count if args.all_of else Store.any_count
            return write_series(job, args, functools.partial(method, items=items))
        step = steps.EstimateJointCount if args.all_of else steps.EstimateAnyCount
        result = "the joint count of" if args.all_of else "the any-of count of"
        job.ask(step(items, **job.options), INTERVAL, result)
        return None
    items = job.read_catalogue()
    if args.each_period:
        return write_series(job, args, functools.partial(Store.counts, items=items, top=args.top))
    each = steps.EstimateCounts(items, top=args.top, **job.options)
    if (counters := job.ask(each, counts.schema(names_of(items)), "the counts of")) is not None:
        real, tested = counters["counts_standing_out"], counters["counts_tested"]
        advice = "Only such counts are listed." if args.top else "--top N lists only such counts."
        messages.say(
            f"Standing out from the noise: {real:,} of {text.counted(tested, 'count')}. {advice}"
        )
    return None
