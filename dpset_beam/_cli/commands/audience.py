"""List users by their probability of having an item."""

import argparse

from dpset_beam._cli.flags import flags
from dpset_beam._cli.terminal import messages, text


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--item", required=True, metavar="ITEM", help="one public item")
    parser.add_argument("--top", type=int, metavar="N", help="list only the N likeliest users")
    parser.add_argument(
        "--min-probability",
        type=flags.rate,
        default=0.0,
        metavar="P",
        help="leave out the users who are less likely than this, such as 50%%",
    )
    flags.add_result_table(parser)
    flags.add_estimate(parser)


def run(args: argparse.Namespace) -> None:
    from dpset_beam import EstimateAudience
    from dpset_beam._cli.jobs.estimate_job import EstimateJob
    from dpset_beam._estimates.audience import SCHEMA

    job = EstimateJob(args)
    (item,) = job.typed_items([args.item])
    audience = EstimateAudience(
        item, top=args.top, min_probability=args.min_probability, **job.options
    )
    if (counters := job.ask(audience, SCHEMA, "the audience among")) is None:
        return
    if listed := counters["users_listed"]:
        right = counters["expected_thousandths"] / 1000
        messages.say(
            f"It lists {text.counted(listed, 'user')}, of whom about {right:,.0f} "
            f"({text.percent(right / listed)}) are expected to have the item."
        )
    else:
        messages.say("It lists nobody.")
