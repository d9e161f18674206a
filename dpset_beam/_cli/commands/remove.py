"""Erase some users' records from a store, with no key and no ε."""

import argparse

from dpset_beam._cli.flags import flags
from dpset_beam._cli.terminal import messages, text
from dpset_beam._errors import DpsetError


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(roles={"encodings": "new store", "users": "private input"})
    flags.add_store(parser, "the store to change")
    parser.add_argument("--users", required=True, metavar="FILE", help="the users to erase")
    flags.add_dry_run(parser)
    flags.add_input_flags(parser)
    flags.add_beam(parser)


def run(args: argparse.Namespace) -> None:
    import pyarrow.compute as pc

    from dpset_beam import Store, _filesystem, _inputs
    from dpset_beam._cli.jobs.job import Job
    from dpset_beam._ids.queries import CommandIds
    from dpset_beam._transforms.io.remove_users import RemoveUsers

    if args.rejects is not None:
        raise DpsetError("every listed user must be erased, so --rejects does not apply")
    job, store = Job(args), _filesystem.absolute(args.encodings)
    if job.open_store(store, needs_key=False) is None:
        if job.can_see(store):
            raise DpsetError(f"{args.encodings} is a file; users can be erased only from a store")
        job.ids = CommandIds("exact")  # The job trims the ids itself, if the store's own were.
    whom = f"the users in {args.users}"
    if job.is_dry_run and job.can_see(store) and job.can_see(args.users):
        listed = _inputs.read_ids(args.users, "user", job.format)
        whom = text.counted(pc.is_in(Store(store).users(), listed).true_count, "user")
    would = f"remove {whom} from {args.encodings}"
    counters = job.run(lambda p: job.read_users(p, args.users) | RemoveUsers(store), would)
    if counters is None:
        return
    if absent := counters["users_not_found"]:
        messages.warn(f"found no record for {text.counted(absent, 'listed user')}")
    elif not counters["users_removed"]:
        messages.warn(f"{args.users} lists no users")
    messages.say(
        f"Removed {text.counted(counters['users_removed'], 'user')} from {args.encodings}."
    )
