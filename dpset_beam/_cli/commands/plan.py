"""Show the error, precision and size that an ε gives.

Without --data and --plot it loads neither Beam, Numba nor pyarrow.
"""

import argparse
import itertools
import json
import math
from typing import TYPE_CHECKING, Any

from dpset_beam._cli.flags import flags
from dpset_beam._cli.terminal import messages, text
from dpset_beam._errors import DpsetError

if TYPE_CHECKING:
    from dpset_beam._plans.plan import Plan

_AMPLE_EPSILON = 30


def add_flags(parser: argparse.ArgumentParser) -> None:
    goal = parser.add_mutually_exclusive_group()
    goal.add_argument("--epsilon", type=float, metavar="E", help="the privacy spent on each item")
    goal.add_argument(
        "--target-error",
        type=flags.rate,
        metavar="X",
        help="find the least ε whose error is at most X",
    )
    parser.add_argument(
        "--prevalence",
        type=flags.rate,
        metavar="SHARE",
        help="show how often a yes is right for an item that this share of users have, such as 1%%",
    )
    users = parser.add_mutually_exclusive_group()
    users.add_argument(
        "--population", type=int, metavar="N", help="show the margin of a count of N users"
    )
    users.add_argument(
        "--data",
        nargs="+",
        action="extend",
        metavar="INPUT",
        help="show what to expect for these rows; it releases nothing, and is not private",
    )
    parser.add_argument(
        "--window",
        type=int,
        metavar="W",
        help="show the errors of W periods of a timeline together; --target-error is then theirs",
    )
    parser.add_argument(
        "--pairs",
        type=int,
        metavar="N",
        help="suggest --pools for a public guess at the number of distinct (user, item) pairs",
    )
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="draw error, precision and size against ε, in a .png, .svg or .pdf file",
    )
    parser.add_argument(
        "--all", action="store_true", help="show every table, and what ε does not cover"
    )
    flags.add_json(parser)
    flags.add_dry_run(parser)
    flags.add_plan(parser)
    flags.add_input_flags(parser)
    parser.set_defaults(finish=_check)


def _check(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    only_draws = args.plot is not None and not (args.data or args.json or args.population)
    if args.epsilon is None and args.target_error is None and not only_draws:
        parser.error("one of the arguments --epsilon --target-error is required")
    if args.prevalence is not None and not 0 < args.prevalence < 1:
        parser.error("--prevalence is a share above 0 and below 1, such as 0.01 or 1%")
    if args.population is not None and not 1 <= args.population < 2**63:
        parser.error("--population is a number of users, 1 or more")
    if args.pairs is not None and not 1 <= args.pairs <= 10**13:
        parser.error("--pairs is a number of (user, item) pairs, from 1 to 10^13")
    if args.window is not None and (args.data or not 1 <= args.window <= 10**4):
        parser.error("--window is a number of periods, from 1 to 10,000, and excludes --data")
    if args.rejects is not None and not args.data:
        parser.error("--rejects goes with --data")


def run(args: argparse.Namespace) -> None:
    plan = None if args.epsilon is None else flags.plan_of(args)
    if args.target_error is not None:
        plan = _least_epsilon(args)
    if args.plot is not None:
        from dpset_beam._cli.planning import plot

        plot.draw(plan, args)
    if plan is not None:
        _show(plan, args)


def _show(plan: "Plan", args: argparse.Namespace) -> None:
    from dpset_beam._cli.planning import accuracy, guarantee, pools, sizes, within

    population, own_data = args.population, {}
    if args.data and args.dry_run and args.rejects is not None:
        return messages.would(f"read the data, and put its malformed rows in {args.rejects}")
    if args.data:
        from dpset_beam._cli.planning import data

        own_data = data.figures(plan, args)
        population = own_data["data"]["users"]
    report = accuracy.figures(plan, args.prevalence, population, args.window)
    report |= sizes.figures(plan, args)
    report |= (
        within.figures(plan) | pools.figures(plan, args.pairs) | guarantee.figures(plan) | own_data
    )
    if args.json:
        return print(json.dumps(report, indent=2))
    sections = [_summary(plan, report)]
    if args.all:
        sections += map(text.wrapped, plan.explain().split("\n\n"))
    # Each table, after the flags that ask for it.
    for is_asked, words in (
        (args.prevalence or args.population or args.window, accuracy.words(plan, report)),
        (args.bits, sizes.words(report)),
        (args.within, within.words(report)),
        (args.pairs or args.pools, pools.words(report)),
        (args.max_items, guarantee.words(report)),
    ):
        sections += words if is_asked or args.all else []
    sections += data.words(report["data"]) if own_data else []
    if len(sections) == 1:
        sections.append(text.wrapped("For more, add --prevalence, --population, --pairs or --all."))
    return print("\n\n".join(sections))


def _summary(plan: "Plan", report: dict[str, Any]) -> str:
    """The three lines that say what an ε buys."""
    from dpset_beam._cli.planning import guarantee

    rates = report.get("window", report)
    wrong = [text.percent(rates[f"false_{kind}_rate"]) for kind in ("positive", "negative")]
    errors = "{} false positives and {} false negatives".format(*wrong)
    errors += f" over {text.counted(rates['periods'], 'period')}" if "window" in report else ""
    errors += ", which is a coin toss" if plan.error >= 0.5 else ""
    size = f"a solution of {text.size(plan.solution_bytes(0))} per user"
    if not plan.max_items:
        bits = 8 * plan.solution_bytes(10**5) / 10**5
        padding = f"{text.size(plan.solution_bytes(0))} per {'pool' if plan.pools else 'user'}"
        size = f"about {bits:.1f} bits per pair, plus padding of {padding}"
    privacy = guarantee.for_a_pair(plan.epsilon, plan.truncate)
    lines = {
        "Privacy:": privacy + (", in each period" if "window" in report else ""),
        "Errors:": errors,
        "Size:": size,
    }
    return "\n".join(
        text.wrapped(f"{words}.", f"{name:<9}", " " * 9) for name, words in lines.items()
    )


def _least_epsilon(args: argparse.Namespace) -> "Plan":
    """Steps up from the lower bound, since the error does not fall smoothly with ε."""
    from dpset_beam._plans.forecast import window_rates

    def error(plan: "Plan") -> float:
        return max(window_rates(plan, periods))

    target, periods = args.target_error, args.window or 1
    if not 0 < target <= 0.5:
        raise DpsetError(
            f"--target-error is a rate above 0 and at most 0.5, such as 0.05, not {target}"
        )
    # A tolerance has no floor of its own: the plan refuses an ε at which it cannot be met.
    floor = 0 if args.within or args.pools else error(flags.plan_of(args, epsilon=_AMPLE_EPSILON))
    if floor > target:
        raise DpsetError(
            f"no epsilon brings the error below {floor:.3g} with these settings; "
            f"raise --target-error{' or --bits' if args.bits else ''}"
        )
    # The most that one period may err each way, which bounds ε from below.
    positives = -math.expm1(math.log1p(-target) / periods)
    negatives = target / (1 - positives) ** (periods - 1)
    hundredths = itertools.count(max(0, math.floor(100 * math.log((1 - negatives) / positives))))
    plans = (flags.plan_of(args, epsilon=step / 100) for step in hundredths)
    return next(plan for plan in plans if error(plan) <= target)
