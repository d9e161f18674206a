"""What `encode` and `collect` share: the flags for their output, its writing, and the report."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from dpset_beam._cli.flags import flags, period_flags
from dpset_beam._cli.terminal import messages, text, timelines

if TYPE_CHECKING:
    from dpset_beam import Plan
    from dpset_beam._cli.jobs.job import Counters, Job
    from dpset_beam._release.release import Release
    from dpset_beam._release.timeline_output import TimelineOutput


def add_flags(parser: argparse.ArgumentParser, inputs: str, epsilon_help: str) -> None:
    parser.set_defaults(
        roles={"output": "new store", "users": "roster", "exclude_users": "private input"}
    )
    parser.add_argument("inputs", nargs="+", metavar=inputs, help=flags.FILES)
    parser.add_argument("--output", required=True, metavar="DIR", help="the store to write")
    parser.add_argument("--epsilon", required=True, type=float, metavar="E", help=epsilon_help)
    parser.add_argument(
        "--exclude-users",
        metavar="FILE",
        help="users who have opted out: drop their rows, and take them off the roster",
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--skip-existing",
        action="store_true",
        help="succeed at no charge if DIR holds a store with the same options, as a retry needs",
    )
    mode.add_argument(
        "--overwrite",
        action="store_true",
        help="replace the store in DIR; a second release of the same items spends ε again",
    )
    mode.add_argument(
        "--append",
        action="store_true",
        help="add the users whom the store in DIR lacks, and leave its records as they are",
    )
    flags.add_dry_run(parser)
    flags.add_json(parser)


def publish(
    args: argparse.Namespace, job: "Job", release: "Release", make_records: Callable[..., Any]
) -> None:
    """Writes the store or the periods of `make_records(pipeline, release)`, unless they exist."""
    from dpset_beam import WriteEncodings
    from dpset_beam._release.exclusion import TOO_LATE
    from dpset_beam._transforms.io.write_periods import WritePeriods

    if release.output and (periods := period_flags.periods_of(args)):
        release = job.for_timeline(release, release.output, periods)
    args.outcome.account = release.account
    if timeline := release.timeline:
        args.outcome.fields["periods"] = list(map(str, timeline.due))
        if is_done := not timeline.due:
            _skip_periods(args, release, job.is_dry_run)
    else:
        is_done = args.skip_existing and job.skips(release)
    if is_done:
        if args.exclude_users:
            messages.warn(TOO_LATE)
        return

    def rehearse(pipeline: Any) -> None:
        lists = filter(None, [getattr(args, "users", None), args.exclude_users])
        if all(map(job.can_see, lists)) and (release.key_ids() or not release.devices):
            make_records(pipeline, release.rehearsal())

    if args.append and job.is_dry_run:
        job.open_store(args.output)
    write = WriteEncodings(args.output, overwrite=args.overwrite, append=args.append)
    action = "append to" if args.append else "replace" if args.overwrite else "write"
    would = f"{action} the store {args.output} at {_promise(release.plan)}"
    if timeline:
        write = "WritePeriods" >> WritePeriods(timeline, [release.facts], args.strict)
        would = (
            f"add {timelines.span(timeline)} to {args.output} at {_promise(release.plan, timeline)}"
        )
    would += f", and charge the ledger {args.ledger}" if release.account else ""
    counters = job.run(lambda p: make_records(p, release) | write, would, release.account, rehearse)
    if counters is not None:
        args.outcome.fields["status"] = (
            "skipped" if args.append and not counters["records_written"] else "published"
        )
        _report(counters, args, release)


def _skip_periods(args: argparse.Namespace, release: "Release", is_dry_run: bool) -> None:
    """With no period to release, it only does what a killed try or --keep leaves to do."""
    assert release.timeline is not None
    release.preflight(offline=is_dry_run)
    if is_dry_run:
        messages.would(f"add no period to {args.output}, and charge nothing")
    else:
        release.timeline.settle()
        messages.say(f"Skipped all the periods, since {args.output} has had them.")
    args.outcome.fields["status"] = "checked" if is_dry_run else "skipped"


def _report(counters: "Counters", args: argparse.Namespace, release: "Release") -> None:
    from dpset_beam import _filesystem
    from dpset_beam._store.directory import open_manifest
    from dpset_beam._store.timeline_manifest import open_timeline

    plan = release.plan
    if unlisted := counters["users_not_listed"]:
        messages.warn(f"left out {text.counted(unlisted, 'user')} whom the roster does not list")
    if args.exclude_users:  # Even for none, since the list may spell its ids otherwise.
        excluded = text.counted(counters["rows_excluded"], "row")
        messages.say(f"Left out {excluded} of excluded users.")
    if truncated := counters["sets_truncated"]:
        messages.warn(f"truncated {text.counted(truncated, 'set')} to {plan.max_items:,} items")
    if timeline := release.timeline:
        promise = _promise(plan, timeline)
        messages.say(f"Added {timelines.span(timeline)} to {args.output} at {promise}.")
        if skipped := len(timeline.periods.first_days) - len(timeline.due):
            messages.say(
                f"Skipped {text.counted(skipped, timeline.periods.period)} that it has had."
            )
        messages.say(timelines.guarantee(open_timeline(timeline.path)))
        return
    manifest = open_manifest(_filesystem.absolute(args.output))
    users = text.counted(manifest.records, "pool" if plan.pools else "user")
    size = text.size(manifest.size)
    if not args.append:
        verb = "Collected" if release.devices else "Encoded"
        messages.say(f"{verb} {users} into {args.output} ({size}) at {_promise(plan)}.")
        return
    added = text.counted(counters["records_written"], "user")
    known = text.counted(counters["users_passed_over"], "user")
    messages.say(f"Added {added} at {_promise(plan)}.")
    lost = "uploads" if release.devices else text.counted(counters["pairs_passed_over"], "row")
    messages.say(f"Passed over {known} whom {args.output} had already, and lost their {lost}.")
    messages.say(f"It has {users} ({size}).")


def _promise(plan: "Plan", timeline: "TimelineOutput | None" = None) -> str:
    unit = f" for one event, and in each {timeline.periods.period}" if timeline else ""
    return (
        f"ε = {plan.epsilon:g}{unit}: {text.percent(plan.false_positive_rate)} false positives, "
        f"{text.percent(plan.false_negative_rate)} false negatives"
    )
