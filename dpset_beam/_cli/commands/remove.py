"""Erase some users' records from stores, with no key and no ε."""

import argparse

from dpset_beam._cli.flags import flags
from dpset_beam._cli.terminal import messages, text
from dpset_beam._errors import DpsetError


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(
        roles={"stores": "new store", "users": "private input"}, finish=_take_stores
    )
    parser.add_argument("stores", nargs="*", metavar="DIR", help="the stores to change")
    parser.add_argument("--encodings", metavar="DIR", help="one store, as a flag")
    parser.add_argument("--users", required=True, metavar="FILE", help="the users to erase")
    flags.add_strict(parser, "the list or the stores, and fail if none of the users is found")
    flags.add_dry_run(parser)
    flags.add_input_flags(parser)
    flags.add_beam(parser)


def _take_stores(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    if bool(args.stores) == (args.encodings is not None):
        parser.error("give the stores by position, or one store as --encodings DIR")
    args.stores, args.encodings = list(dict.fromkeys(args.stores or [args.encodings])), None


def run(args: argparse.Namespace) -> None:
    import apache_beam as beam
    import pyarrow.compute as pc

    from dpset_beam import Store, _filesystem, _inputs
    from dpset_beam._cli.jobs.job import Job
    from dpset_beam._ids.queries import CommandIds
    from dpset_beam._store import erasure
    from dpset_beam._store.directory import open_manifest
    from dpset_beam._transforms.io.remove_users import RemoveUsers, removed_from

    if args.rejects is not None:
        raise DpsetError("every listed user must be erased, so --rejects does not apply")
    job, stores = Job(args), {name: _filesystem.absolute(name) for name in args.stores}
    job.ids = CommandIds("exact")  # Each store cleans them as its own were.
    manifests = {store: open_manifest(store) for store in stores.values() if job.can_see(store)}
    for store, manifest in manifests.items():
        erasure.check_erasable(store, manifest)

    def whom(store: str) -> str:
        if not (job.is_dry_run and store in manifests and job.can_see(args.users)):
            return f"the users in {args.users}"
        listed = _inputs.read_ids(args.users, "user", job.format)
        listed = erasure.from_file(store, manifests[store], listed)
        return text.counted(pc.is_in(Store(store).users(), listed).true_count, "user")

    def build(pipeline: beam.Pipeline) -> None:
        users = job.read_users(pipeline, args.users)
        for number, store in enumerate(stores.values(), 1):
            _ = users | f"Store {number}" >> RemoveUsers(store)

    would = "remove " + ", ".join(f"{whom(store)} from {name}" for name, store in stores.items())
    if (counters := job.run(build, would)) is None:
        return
    for name, store in stores.items():
        messages.say(f"Removed {text.counted(counters[removed_from(store)], 'user')} from {name}.")
    _report_absent(args, counters["users_removed"], counters["users_not_found"])


def _report_absent(args: argparse.Namespace, removed: int, absent: int) -> None:
    from dpset_beam._warnings import report, warn

    if not absent and not removed:
        warn(f"{args.users} lists no users")
    elif len(args.stores) == 1 and absent:
        (report if removed else warn)(f"found no record for {text.counted(absent, 'listed user')}")
    elif not removed:
        warn("found no record for any listed user, in any of the stores")
