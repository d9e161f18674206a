"""Check the records that devices have uploaded, and store one for each user."""

import argparse
from typing import Any

from dpset_beam._cli.flags import flags, period_flags
from dpset_beam._cli.jobs import release_job
from dpset_beam._limits import MAX_UPLOAD_BYTES


def add_flags(parser: argparse.ArgumentParser) -> None:
    release_job.add_flags(parser, "UPLOADS", "the ε that the devices use; others are rejected")
    group = parser.add_argument_group("safeguards")
    flags.add_strict(group, "the files or the store, and without --rejects at any bad upload")
    group.add_argument(
        "--max-rejected",
        type=flags.share,
        metavar="SHARE",
        help="store nothing if more than this share of uploads is rejected (default: 50%%)",
    )
    group.add_argument(
        "--max-bytes",
        type=int,
        default=MAX_UPLOAD_BYTES,
        metavar="N",
        help=f"reject a larger record (default: {MAX_UPLOAD_BYTES}, with room for 65,536 items)",
    )
    flags.add_plan(parser)
    period_flags.add_period_flags(parser)
    flags.add_key(parser)
    flags.add_input_flags(parser, uploads=True)
    flags.add_beam(parser)


def run(args: argparse.Namespace) -> None:
    from dpset_beam._cli.jobs.job import Job
    from dpset_beam._release.output import Output
    from dpset_beam._release.release import Release
    from dpset_beam._transforms.encode.collect_files import CollectFiles

    args.outcome.fields["store"] = args.output
    args.time_column = args.time_column or (args.period and "period")
    job = Job(args)
    release = Release(
        plan=flags.plan_of(args),
        key=job.key,
        devices=True,
        output=Output(args.output, args.overwrite, args.append),
        max_rejected=args.max_rejected,
        strict=args.strict,
        is_rehearsal=job.is_dry_run,
    )

    def collect(pipeline: Any, release: Release) -> Any:
        rows = job.read(pipeline, keep_missing=True)
        excluded = args.exclude_users and job.read_users(pipeline, args.exclude_users, "Opt-outs")
        expected = job.expected_rows()
        return rows | "Collect" >> CollectFiles(
            release, args.max_bytes, expected, excluded, args.rejects
        )

    release_job.publish(args, job, release, collect)
