"""Release one record for each user."""

import argparse
from typing import TYPE_CHECKING

from dpset_beam._cli.flags import flags, period_flags
from dpset_beam._cli.jobs import release_job
from dpset_beam._errors import DpsetError

if TYPE_CHECKING:
    from dpset_beam._cli.jobs.job import Job
    from dpset_beam._release.release import Release


def add_flags(parser: argparse.ArgumentParser) -> None:
    release_job.add_flags(
        parser, "INPUT", "the privacy spent on each item; `dpset plan` shows what it buys"
    )
    parser.add_argument(
        "--users",
        metavar="FILE",
        help="a public roster: each listed user gets a record, and nobody else does",
    )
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

    from dpset_beam._cli.jobs.job import Job
    from dpset_beam._transforms.batching.rows import Columns
    from dpset_beam._transforms.encode.release_sets import ReleaseSets

    args.outcome.fields["store"] = args.output
    job = Job(args)

    def encode(pipeline: beam.Pipeline, release: "Release") -> beam.PCollection:
        rows, roster = job.read(pipeline), args.users and job.read_users(pipeline, args.users)
        excluded = args.exclude_users and job.read_users(pipeline, args.exclude_users, "Opt-outs")
        columns = Columns("user", "item", time="time" if release.due else None)
        expected = job.expected_rows()
        return rows | ReleaseSets(release, columns, roster, expected, exclude_users=excluded)

    release_job.publish(args, job, _release(args, job), encode)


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
    return Release(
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
