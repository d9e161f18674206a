"""Ask about one user's items."""

import argparse

from dpset_beam._cli.flags import flags
from dpset_beam._cli.terminal import messages

_WORDS = {True: "true", False: "false", None: "unknown"}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] (DIR | --encodings DIR) USER ITEM [ITEM ...]"
    parser.add_argument(
        "words", nargs="+", metavar="DIR USER ITEM", help="the store, a user, and some items"
    )
    parser.add_argument("--encodings", metavar="DIR", help="the store, as a flag")
    parser.set_defaults(finish=_take_store)
    flags.add_key(parser)


def _take_store(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    if args.encodings is None:
        args.encodings = args.words.pop(0)
    if len(args.words) < 2:
        parser.error("give a store, a user and at least one item")


def run(args: argparse.Namespace) -> None:
    from dpset_beam import Store, _filesystem
    from dpset_beam._ids.queries import CommandIds
    from dpset_beam._store.directory import open_manifest

    store = Store(args.encodings, key=flags.key_of(args))
    cleaning = open_manifest(_filesystem.absolute(args.encodings)).ids
    user, *items = CommandIds(cleaning).words(args.words)
    answers = store.decode([user or None] * len(items), [item or None for item in items])
    if not store.pools and user not in store:
        messages.warn(f"user {user!r} has no record in this store")
    for item, answer in zip(items, answers.to_pylist(), strict=True):
        print(f"{item}\t{_WORDS[answer]}")
