"""Erase some users' records from stores, with no key and no ε."""

import argparse
import functools
from typing import TYPE_CHECKING

from dpset_beam._cli.flags import flags
from dpset_beam._cli.terminal import messages, text
from dpset_beam._errors import DpsetError
from dpset_beam._warnings import report, warn

if TYPE_CHECKING:
    from dpset_beam._cli.jobs.job import Job


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(
        roles={"stores": "new store", "users": "private input"}, finish=_take_stores
    )
    parser.add_argument(
        "stores", nargs="*", metavar="DIR", help="the stores or timelines to change"
    )
    parser.add_argument("--encodings", metavar="DIR", help="one store, as a flag")
    parser.add_argument("--users", required=True, metavar="FILE", help="the users to erase")
    flags.add_strict(parser, "the list or the stores, and fail if none of the users is found")
    flags.add_dry_run(parser)
    flags.add_json(parser)
    flags.add_input_flags(parser)
    flags.add_beam(parser)


def _take_stores(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    if bool(args.stores) == (args.encodings is not None):
        parser.error("give the stores by position, or one store as --encodings DIR")
    args.stores, args.encodings = list(dict.fromkeys(args.stores or [args.encodings])), None


def run(args: argparse.Namespace) -> None:
    from dpset_beam import _filesystem
    from dpset_beam._cli.jobs.job import Job
    from dpset_beam._ids.queries import CommandIds
    from dpset_beam._release import removal

    only = args.stores[0] if len(args.stores) == 1 else None
    args.outcome.fields |= {"store": only, "stores": args.stores}
    if args.rejects is not None:
        raise DpsetError("every listed user must be erased, so --rejects does not apply")
    job, stores = Job(args), {name: _filesystem.absolute(name) for name in args.stores}
    job.ids = CommandIds("exact")  # Each store cleans them as its own were.
    seen = list(filter(job.can_see, stores.values()))
    pooled = list(filter(removal.has_pools, seen))
    for store in (store for store in seen if store not in pooled):
        removal.check_erasable(store)
    # A store that allows no erasure must not keep the users in the others.
    if others := {name: store for name, store in stores.items() if store not in pooled}:
        _remove(job, args, others)
    for store in pooled[1:]:
        report(f"{store} is pooled too, and was not changed")
    for store in pooled:
        removal.check_erasable(store)


def _remove(job: "Job", args: argparse.Namespace, stores: dict[str, str]) -> None:
    import apache_beam as beam

    from dpset_beam import _inputs
    from dpset_beam._estimates.population import report_skipped
    from dpset_beam._release import removal
    from dpset_beam._store import erasure
    from dpset_beam._store.timeline_manifest import is_timeline
    from dpset_beam._transforms.io.remove_users import RemoveFromTimeline, RemoveUsers, removed_from

    def build(pipeline: beam.Pipeline) -> None:
        users = job.read_users(pipeline, args.users)
        for number, store in enumerate(stores.values(), 1):
            remove = (
                RemoveFromTimeline if job.can_see(store) and is_timeline(store) else RemoveUsers
            )
            _ = users | f"Store {number}" >> remove(store, args.strict)

    foreseen = {}
    if job.is_dry_run and all(map(job.can_see, [args.users, *stores.values()])):
        listed = _inputs.read_ids(args.users, "user", job.format, counts := _inputs.RowCounts())
        if counts.skipped:
            report_skipped(counts.skipped)
        for name, store in stores.items():
            foreseen[name] = removal.preview(
                store, functools.partial(erasure.from_file, users=listed)
            )
    whom = [f"{text.counted(r.removed, 'user')} from {name}" for name, r in foreseen.items()]
    would = ", ".join(whom) or f"the users in {args.users} from {', '.join(stores)}"
    if (counters := job.run(build, f"remove {would}")) is not None:
        for name, store in stores.items():
            removed = text.counted(counters[removed_from(store)], "user")
            messages.say(f"Removed {removed} from {name}.")
        _report_absent(args, counters["users_removed"], counters["users_not_found"])
        args.outcome.fields["status"] = "removed"
    elif foreseen:
        _report_absent(args, *map(sum, zip(*foreseen.values(), strict=True)))


def _report_absent(args: argparse.Namespace, removed: int, absent: int) -> None:
    if not absent and not removed:
        warn(f"{args.users} lists no users")
    elif len(args.stores) == 1 and absent:
        (report if removed else warn)(f"found no record for {text.counted(absent, 'listed user')}")
    elif not removed:
        warn("found no record for any listed user, in any of the stores")
