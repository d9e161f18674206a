"""The flags that choose a window of a timeline's periods to read."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dpset_beam._store.window import Window


def add_window_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a window, if the store is a timeline")
    group.add_argument("--last", type=int, metavar="N", help="ask about its newest N periods")
    group.add_argument("--from", dest="start", metavar="DATE", help="or about those from this day")
    group.add_argument(
        "--until", dest="end", metavar="DATE", help="until just before this day (default: all)"
    )


def window_of(args: argparse.Namespace) -> "Window":
    from dpset_beam._store.window import Window

    return Window(args.last, args.start, args.end)
