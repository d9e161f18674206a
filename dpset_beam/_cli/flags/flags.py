"""The flags that several commands have, and what they stand for."""

import argparse
import decimal
from typing import TYPE_CHECKING, Any

from dpset_beam._cli.flags.input_flags import add_input_flags
from dpset_beam._cli.flags.window_flags import add_window_flags

if TYPE_CHECKING:
    from dpset_beam._ids.secret_keys import KeyEnv, KeyFile
    from dpset_beam._plans.plan import Plan

FILES = "CSV, JSON, Parquet, Avro or ORC files, globs or directories"
TABLE = "a .csv, .jsonl or .parquet file, or a directory for shards"


def rate(text: str) -> float:
    """A share, written as 0.01 or as 1%."""
    try:
        number = decimal.Decimal(text.strip().removesuffix("%"))
        return float(number / 100 if text.strip().endswith("%") else number)
    except (decimal.DecimalException, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a rate such as 0.01 or 1%") from None


def share(text: str) -> float:
    if not 0 <= (value := rate(text)) <= 1:
        raise argparse.ArgumentTypeError(f"{text} is not from 0 to 1; did you mean {text}%?")
    return value


def add_store(parser: argparse.ArgumentParser, help: str) -> None:
    """A store that is given by position or as --encodings. Either way it is `args.encodings`."""
    parser.add_argument("store", nargs="?", metavar="DIR", help=help)
    parser.add_argument("--encodings", metavar="DIR", help="the same, as a flag")
    parser.set_defaults(finish=_take_store)


def _take_store(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    if (args.store is None) == (args.encodings is None):
        parser.error("give the store once: as the first word, or as --encodings DIR")
    if args.encodings is None:
        args.encodings = args.store


def add_plan(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("size and mechanism")
    group.add_argument(
        "--max-items",
        type=int,
        metavar="K",
        help="give every record room for K items (default: each follows its set's size)",
    )
    group.add_argument(
        "--truncate",
        action="store_true",
        help="keep a random K items of a larger set, protecting its user at 2ε, instead of failing",
    )
    group.add_argument(
        "--bits",
        type=int,
        metavar="R",
        help="bits per item, up to 16 (default: the fewest whose error is near the least possible)",
    )
    group.add_argument(
        "--within",
        type=rate,
        metavar="SHARE",
        help="the smallest records whose error is at most this share above the least possible, "
        "such as 2%%; they have format version 2",
    )
    group.add_argument(
        "--pools",
        type=int,
        metavar="N",
        help="put all users' pairs in N shared records, which is far smaller and publishes no user "
        "id, but allows no append or erasure; `dpset plan --pairs` suggests N",
    )
    group.add_argument(
        "--mechanism",
        choices=("band", "vandermonde"),
        default="band",
        help="vandermonde needs --max-items, and is larger and slower (default: band)",
    )


def plan_of(args: argparse.Namespace, **changes: Any) -> "Plan":
    from dpset_beam._plans.plan import Plan

    names = ("epsilon", "max_items", "bits", "truncate", "mechanism", "within", "pools")
    settings = {name: getattr(args, name) for name in names} | changes
    return Plan(**{name: value for name, value in settings.items() if value is not None})


def add_key(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("master key").add_mutually_exclusive_group()
    group.add_argument("--key-file", metavar="F", help="a file from `dpset keygen`")
    group.add_argument("--key-env", metavar="NAME", help="a variable that holds such a file's text")


def key_of(args: argparse.Namespace) -> "KeyFile | KeyEnv | None":
    from dpset_beam._ids.secret_keys import KeyEnv, KeyFile

    # An empty name, as from an unset shell variable, must fail rather than mean "no key".
    if getattr(args, "key_file", None) is not None:
        return KeyFile(args.key_file)
    return None if getattr(args, "key_env", None) is None else KeyEnv(args.key_env)


def add_beam(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "Beam",
        "Beam's own options, such as --runner FlinkRunner, pass through. The default runner is "
        "embedded, and uses this machine's cores.",
    )
    group.add_argument(
        "--runner-option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an option that only the runner knows, such as Flink's max_bundle_size",
    )


def add_dry_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="check all that can be checked, say what would be done, and change nothing",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def add_result_table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", required=True, metavar="FILE", help=TABLE)
    parser.add_argument(
        "--raw-csv",
        action="store_true",
        help="write ids exactly, even those that a spreadsheet would run as a formula",
    )
    add_dry_run(parser)


def add_estimate(parser: argparse.ArgumentParser) -> None:
    add_store(parser, "a store, a timeline, or a file from `dpset export`")
    add_window_flags(parser)
    parser.add_argument(
        "--users", metavar="FILE", help="ask only about the users in this file, as pools need"
    )
    parser.set_defaults(roles={"items": "catalogue", "users": "roster"}, by=None)
    add_input_flags(parser)
    add_key(parser)
    add_beam(parser)


def add_catalogue(group: Any, *, required: bool) -> None:
    group.add_argument("--items", required=required, metavar="FILE", help="the public catalogue")


def add_strict(group: Any, about: str) -> None:
    group.add_argument("--strict", action="store_true", help=f"stop at any warning about {about}")
