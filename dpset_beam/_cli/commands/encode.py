"""Release one record for each user."""

import argparse
from typing import TYPE_CHECKING

from dpset_beam._cli.flags import flags, period_flags
from dpset_beam._cli.terminal import messages, text, timelines
from dpset_beam._errors import DpsetError

if TYPE_CHECKING:
    from dpset_beam import Plan
    from dpset_beam._cli.jobs.job import Counters, Job
    from dpset_beam._release.release import Release
    from dpset_beam._release.timeline_output import TimelineOutput


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(
        roles={"output": "new store", "users": "roster", "exclude_users": "private input"}
    )
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=flags.FILES)
    parser.add_argument("--output", required=True, metavar="DIR", help="the store to write")
    parser.add_argument(
        "--epsilon",
        required=True,
        type=float,
        metavar="E",
        help="the privacy spent on each item; `dpset plan` shows what it buys",
    )
    parser.add_argument(
        "--users",
        metavar="FILE",
        help="a public roster: each listed user gets a record, and nobody else does",
    )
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
    _add_safeguards(parser)
    flags.add_plan(parser)
    period_flags.add_period_flags(parser)
    flags.add_key(parser)
    flags.add_input_flags(parser)
    flags.add_beam(parser)


def _add_safeguards(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("safeguards")
    flags.add_strict(group, "the ids, the roster, the files or the store; use it in production")
    group.add_argument("--ledger", metavar="DIR", help="record this release in a private ledger")
    group.add_argument(
        "--budget",
        type=float,
        metavar="E",
        help="refuse a release that would take the ledger's total ε above E "
        "(default: the ledger's standing budget)",
    )
    group.add_argument(
        "--max-rejected",
        type=flags.share,
        metavar="SHARE",
        help="release nothing if more than this share of rows, such as 1%%, goes to --rejects",
    )
    group.add_argument(
        "--max-unlisted",
        type=flags.share,
        metavar="SHARE",
        help="release nothing if more than this share of the input's users is not in --users "
        "(default: only if all are not)",
    )


def run(args: argparse.Namespace) -> None:
    import apache_beam as beam

    from dpset_beam import WriteEncodings
    from dpset_beam._cli.jobs.job import Job
    from dpset_beam._transforms.batching.rows import Columns
    from dpset_beam._transforms.encode.release_sets import ReleaseSets
    from dpset_beam._transforms.io.write_periods import WritePeriods

    args.outcome.fields["store"] = args.output
    job = Job(args)
    release = _release(args, job)
    args.outcome.account = release.account
    if timeline := release.timeline:
        args.outcome.fields["periods"] = list(map(str, timeline.due))
    if timeline and not timeline.due:
        _skip_periods(args, release, job.is_dry_run)
        return
    if args.skip_existing and not timeline and job.skips(release):
        return

    def encode(pipeline: beam.Pipeline, release: "Release") -> beam.PCollection:
        rows, roster = job.read(pipeline), args.users and job.read_users(pipeline, args.users)
        excluded = args.exclude_users and job.read_users(pipeline, args.exclude_users, "Opt-outs")
        columns = Columns("user", "item", time="time" if timeline else None)
        expected = job.expected_rows()
        return rows | ReleaseSets(release, columns, roster, expected, exclude_users=excluded)

    def rehearse(pipeline: beam.Pipeline) -> None:
        if all(map(job.can_see, filter(None, [args.users, args.exclude_users]))):
            encode(pipeline, release.rehearsal())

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
    counters = job.run(lambda p: encode(p, release) | write, would, release.account, rehearse)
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


def _release(args: argparse.Namespace, job: "Job") -> "Release":
    from dpset_beam import _filesystem
    from dpset_beam._release.ledger import account
    from dpset_beam._release.output import Output
    from dpset_beam._release.release import Release

    if args.max_rejected is not None and args.rejects is None:
        raise DpsetError("--max-rejected needs --rejects, without which one bad row stops the job")

    plan, output = flags.plan_of(args), Output(args.output, args.overwrite, args.append)
    inputs = [
        _filesystem.absolute(path)
        for path in (*args.inputs, args.users, args.exclude_users)
        if path
    ]
    release = Release(
        plan=plan,
        key=job.key,
        has_roster=args.users is not None,
        output=output,
        account=account(args.ledger, args.budget, plan, inputs=inputs, store=output.path),
        max_rejected=args.max_rejected,
        max_unlisted=args.max_unlisted,
        strict=args.strict,
        is_rehearsal=job.is_dry_run,
    )
    periods = period_flags.periods_of(args)
    return job.for_timeline(release, output, periods) if periods else release


def _report(counters: "Counters", args: argparse.Namespace, release: "Release") -> None:
    from dpset_beam import _filesystem
    from dpset_beam._store.directory import open_manifest
    from dpset_beam._store.timeline_manifest import open_timeline

    plan = release.plan
    if unlisted := counters["users_not_listed"]:
        messages.warn(f"left out {text.counted(unlisted, 'user')} whom the roster does not list")
    if excluded := counters["rows_excluded"]:
        messages.say(f"Left out {text.counted(excluded, 'row')} of excluded users.")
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
        messages.say(f"Encoded {users} into {args.output} ({size}) at {_promise(plan)}.")
        return
    added = text.counted(counters["records_written"], "user")
    known = text.counted(counters["users_passed_over"], "user")
    messages.say(f"Added {added} at {_promise(plan)}.")
    lost = text.counted(counters["pairs_passed_over"], "row")
    messages.say(f"Passed over {known} whom {args.output} had already, and lost their {lost}.")
    messages.say(f"It has {users} ({size}).")


def _promise(plan: "Plan", timeline: "TimelineOutput | None" = None) -> str:
    unit = f" for one event, and in each {timeline.periods.period}" if timeline else ""
    return (
        f"ε = {plan.epsilon:g}{unit}: {text.percent(plan.false_positive_rate)} false positives, "
        f"{text.percent(plan.false_negative_rate)} false negatives"
    )
