"""Ask about one user's items."""

import argparse

from dpset_beam._cli.flags import flags
from dpset_beam._cli.flags.window_flags import add_window_flags, window_of
from dpset_beam._warnings import warn

_WORDS = {True: "true", False: "false", None: "unknown"}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] (DIR | --encodings DIR) USER ITEM [ITEM ...]"
    parser.add_argument(
        "words", nargs="+", metavar="DIR USER ITEM", help="the store, a user, and some items"
    )
    parser.add_argument("--encodings", metavar="DIR", help="the store, as a flag")
    parser.set_defaults(finish=_take_store)
    add_window_flags(parser)
    flags.add_key(parser)


def _take_store(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    if args.encodings is None:
        args.encodings = args.words.pop(0)
    if len(args.words) < 2:
        parser.error("give a store, a user and at least one item")


def run(args: argparse.Namespace) -> None:
    from dpset_beam._ids.queries import CommandIds
    from dpset_beam._store.timeline import open_reader

    store = open_reader(args.encodings, window_of(args), key=flags.key_of(args))
    user, *items = CommandIds(store._snapshot.ids.cleaning).words(args.words)
    # One more item tells whether there is a record, with no other kernel to compile.
    asked = [*(item or None for item in items), b"any"]
    *answers, any_answer = store.decode([user or None] * len(asked), asked).to_pylist()
    if any_answer is None and not store._snapshot.manifest.pools:
        warn(f"user {user!r} has no record in this store")
    for item, answer in zip(items, answers, strict=True):
        print(f"{item}\t{_WORDS[answer]}")
