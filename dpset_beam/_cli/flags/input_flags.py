"""The flags of every command that reads users' files."""

import argparse
import dataclasses
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dpset_beam._inputs import InputFormat


def add_input_flags(parser: argparse.ArgumentParser, *, uploads: bool = False) -> None:
    parser.set_defaults(uploads=uploads)
    group = parser.add_argument_group("input files")
    for role, name in ("user", "user"), ("item", "encoding" if uploads else "item"):
        group.add_argument(
            *dict.fromkeys([f"--{role}-column", f"--{name}-column"]),
            default=name,
            metavar="C",
            help=f"the name of the {name} column, such as a.b for a nested field, or with "
            f"--no-header its position from 1 (default: {name})",
        )
    group.add_argument(
        "--delimiter",
        metavar="D",
        help="what separates the fields, such as ';', '\\001', tab, space, or spaces for "
        "aligned columns (default: detected)",
    )
    group.add_argument(
        "--encoding",
        metavar="NAME",
        help="the text encoding, such as windows-1252 (default: UTF-8, or UTF-16 where evident)",
    )
    group.add_argument(
        "--no-header",
        dest="header",
        action="store_false",
        help="the first line is data; give the columns by position",
    )
    group.add_argument(
        "--one-set-per-row",
        action="store_true",
        help="each row of delimited text is a user, followed by any number of items",
    )
    quotes = group.add_mutually_exclusive_group()
    for flag, value, meaning in (
        ("--no-quotes", False, "quotes in delimited text are plain text"),
        ("--quotes", True, "quotes always enclose a field, even one whose lines look like rows"),
    ):
        quotes.add_argument(flag, dest="quotes", action="store_const", const=value, help=meaning)
    group.add_argument(
        "--escape",
        metavar="C",
        help="the sign that makes the next quote or delimiter plain text, such as '\\'",
    )
    group.add_argument(
        "--null",
        dest="nulls",
        action="append",
        metavar="TEXT",
        help="a text that stands for a missing id, such as '\\N' or NULL; can be repeated",
    )
    group.add_argument(
        "--input-format",
        choices=("csv", "jsonl", "parquet", "avro", "orc"),
        help="the kind of file (default: detected)",
    )
    group.add_argument(
        "--rejects",
        metavar="PATH",
        help="collect malformed rows in this JSON Lines file and go on; it holds private data",
    )


def input_format(args: argparse.Namespace, *, trim: bool = True) -> "InputFormat":
    # Imported late, since it loads pyarrow and --help must start quickly.
    from dpset_beam._inputs import InputFormat

    given: dict[str, Any] = vars(args) | {"format": args.input_format, "trim": trim}
    names = (field.name for field in dataclasses.fields(InputFormat))
    return InputFormat(**{name: given[name] for name in names if name in given})
