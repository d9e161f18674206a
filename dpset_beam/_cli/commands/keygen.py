"""Make a key that only you can read."""

import argparse

from dpset_beam._cli.flags import flags
from dpset_beam._cli.terminal import messages


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(roles={"file": "new key"})
    parser.add_argument("file", metavar="FILE", help="a file that does not exist yet")
    flags.add_dry_run(parser)


def run(args: argparse.Namespace) -> None:
    from dpset_beam._filesystem import absolute
    from dpset_beam._ids.secret_keys import KEY_BYTES, check_new_key_file, create_key_file
    from dpset_beam._mechanisms import entropy

    check_new_key_file(path := absolute(args.file))
    if args.dry_run:
        messages.would(f"write a new key to {args.file}")
        return
    create_key_file(path, entropy.new_key(KEY_BYTES))
    messages.say(
        f"Wrote a new key to {args.file}. Keep a copy: records cannot be queried without it."
    )
