"""`dpset encode`."""

import argparse
from typing import TYPE_CHECKING

from dpset_beam._cli.flags import flags
from dpset_beam._cli.flags.input_flags import add_input_flags, input_format
from dpset_beam._cli.terminal import messages, text
from dpset_beam._errors import DpsetError

if TYPE_CHECKING:
    from dpset_beam import Plan
    from dpset_beam._cli.jobs.job import Counters, Job

SUMMARY = "release one record for each user"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(roles={"output": "new store", "users": "roster"})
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
    mode = parser.add_mutually_exclusive_group()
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
    _add_safeguards(parser)
    flags.add_plan(parser)
    flags.add_key(parser)
    add_input_flags(parser)
    flags.add_beam(parser)


def _add_safeguards(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("safeguards")
    group.add_argument("--ledger", metavar="DIR", help="record this release in a private ledger")
    group.add_argument(
        "--budget",
        type=float,
        metavar="E",
        help="refuse a release that would take the ledger's total ε above E "
        "(default: the ledger's last budget)",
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
        help="release nothing if more than this share of the input's users is not in --users",
    )


def run(args: argparse.Namespace) -> None:
    import apache_beam as beam

    from dpset_beam import EncodeSets, WriteEncodings, _filesystem
    from dpset_beam._cli.jobs.job import Job
    from dpset_beam._release import ledger
    from dpset_beam._transforms.encode import gates

    if args.max_rejected is not None and args.rejects is None:
        raise DpsetError("--max-rejected needs --rejects, without which one bad row stops the job")
    if args.max_unlisted is not None and args.users is None:
        raise DpsetError("--max-unlisted needs a roster; give --users FILE")
    plan, job, store = flags.plan_of(args), Job(args), _filesystem.absolute(args.output)
    sources = [_filesystem.absolute(path) for path in (*args.inputs, args.users) if path]
    bill = ledger.bill(args.ledger, args.budget, plan, inputs=sources, store=store)
    read = job.read()
    job.check_key()
    if plan.error >= 0.5:
        messages.warn("with these settings every answer is a coin toss; see `dpset plan`")

    def build(pipeline: beam.Pipeline) -> None:
        rows = pipeline | read
        roster = None if args.users is None else job.read_users(args.users)
        size = job.expected_rows()
        records = rows | EncodeSets(
            plan, key=job.key, users=roster, expected_rows=size, batched=True, ledger=bill
        )
        limits = []
        if args.max_rejected is not None:
            limits.append(gates.rejected_rows(rows, args.max_rejected))
        if args.max_unlisted is not None:
            limits.append(gates.unlisted_users(records, args.max_unlisted))
        _ = records | WriteEncodings(
            store, overwrite=args.overwrite, append=args.append, wait_for=limits
        )
        if job.is_dry_run:
            _rehearse(job, args, plan)

    action = "append to" if args.append else "replace" if args.overwrite else "write"
    would = f"{action} the store {args.output} at {_promise(plan)}"
    if bill:
        would += f", and charge the ledger {args.ledger}"
    # A refund takes back only a charge that never began to publish.
    if (counters := job.run(build, would, bill.refund if bill else lambda: None)) is not None:
        _report(counters, args, plan)


def _rehearse(job: "Job", args: argparse.Namespace, plan: "Plan") -> None:
    """The checks of a dry run that need the rows, or the key and the store together."""
    from dpset_beam import _filesystem, _inputs
    from dpset_beam._records.encoder import check_sizes
    from dpset_beam._release.from_table import sets_of
    from dpset_beam._store.directory import check_writable
    from dpset_beam._transforms.encode import gates

    if job.only_builds and _filesystem.is_local(args.output):
        check_writable(
            _filesystem.absolute(args.output), overwrite=args.overwrite, append=args.append
        )
    if args.append:
        job.check_store(args.output)
    roster = None
    if args.users is not None and job.can_see(args.users):
        roster = _inputs.read_ids(args.users, "user", input_format(args))
    counts = _inputs.RowCounts()
    if (pairs := job.rehearse(counts)) is None or (roster is None) != (args.users is None):
        return
    sets, unlisted = sets_of(pairs, roster)
    check_sizes(sets, plan)
    for tally, most, words in (
        ((counts.read + counts.skipped, counts.rejected), args.max_rejected, gates.REJECTED),
        ((int((sets.sizes > 0).sum()), unlisted), args.max_unlisted, gates.UNLISTED),
    ):
        gates.check_share(tally, 1 if most is None else most, words)
    messages.say(f"The input has {text.counted(len(sets), 'user')} to encode.")


def _report(counters: "Counters", args: argparse.Namespace, plan: "Plan") -> None:
    from dpset_beam import _filesystem
    from dpset_beam._store.directory import open_manifest

    if unlisted := counters["users_not_listed"]:
        messages.warn(f"left out {text.counted(unlisted, 'user')} whom the roster does not list")
    if truncated := counters["sets_truncated"]:
        messages.warn(f"truncated {text.counted(truncated, 'set')} to {plan.max_items:,} items")
    manifest = open_manifest(_filesystem.absolute(args.output))
    users, size = text.counted(manifest.records, "user"), text.size(manifest.size)
    if not args.append:
        messages.say(f"Encoded {users} into {args.output} ({size}) at {_promise(plan)}.")
        return
    added = text.counted(counters["records_written"], "user")
    known = text.counted(counters["users_passed_over"], "user")
    messages.say(f"Added {added} at {_promise(plan)}.")
    messages.say(f"Passed over {known} whom {args.output} had already. It has {users} ({size}).")


def _promise(plan: "Plan") -> str:
    return (
        f"ε = {plan.epsilon:g}: {text.percent(plan.false_positive_rate)} false positives, "
        f"{text.percent(plan.false_negative_rate)} false negatives"
    )
