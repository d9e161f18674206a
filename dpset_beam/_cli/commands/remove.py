"""`dpset remove`."""

import argparse
import dataclasses

from dpset_beam._cli.flags import flags
from dpset_beam._cli.flags.input_flags import add_input_flags, input_format
from dpset_beam._cli.terminal import messages, text
from dpset_beam._errors import DpsetError

SUMMARY = "erase some users' records from a store, with no key and no ε"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(roles={"encodings": "new store", "users": "private input"})
    flags.add_store(parser, "the store to change")
    parser.add_argument("--users", required=True, metavar="FILE", help="the users to erase")
    flags.add_dry_run(parser)
    add_input_flags(parser)
    flags.add_beam(parser)


def run(args: argparse.Namespace) -> None:
    import apache_beam as beam
    import pyarrow as pa

    from dpset_beam import _filesystem
    from dpset_beam._cli.jobs import spaces
    from dpset_beam._cli.jobs.job import Job
    from dpset_beam._store.directory import open_manifest
    from dpset_beam._transforms.io.remove_users import RemoveUsers

    if args.rejects is not None:
        raise DpsetError("every listed user must be erased, so --rejects does not apply")
    job, store = Job(args), _filesystem.absolute(args.encodings)
    # A store that cannot be seen from here trims the ids itself, if its own were.
    trim = job.can_see(store) and spaces.trims(open_manifest(store).ids)

    def build(_: beam.Pipeline) -> None:
        users = job.read_users(args.users, trim=trim)
        _ = users | beam.Map(lambda ids: pa.record_batch({"user": ids})) | RemoveUsers(store)

    whom = f"the users in {args.users}"
    if job.is_dry_run and job.can_see(store) and job.can_see(args.users):
        whom = text.counted(_count_present(store, args, trim), "user")
    if (counters := job.run(build, f"remove {whom} from {args.encodings}")) is None:
        return
    if absent := counters["users_not_found"]:
        messages.warn(f"found no record for {text.counted(absent, 'listed user')}")
    elif not counters["users_removed"]:
        messages.warn(f"{args.users} lists no users")
    messages.say(
        f"Removed {text.counted(counters['users_removed'], 'user')} from {args.encodings}."
    )


def _count_present(store: str, args: argparse.Namespace, trim: bool) -> int:
    import pyarrow.compute as pc

    from dpset_beam import Store, _inputs

    listed = _inputs.read_ids(
        args.users, "user", dataclasses.replace(input_format(args), trim=trim)
    )
    return pc.is_in(Store(store).users(), listed).true_count
