"""Reads a command line: which command, its own flags, and Beam's."""

import argparse
import collections
import difflib
import importlib
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from dpset_beam._beam_internals import option_actions
from dpset_beam._cli.terminal import messages
from dpset_beam._version import __version__

# Each is a module of `commands`, with a summary as its docstring, `add_flags` and `run`.
_COMMANDS = ["plan", "encode", "collect", "decode", "query", "count", "audience", "features"]
_COMMANDS += [
    "evaluate",
    "inspect",
    "export",
    "remove",
    "ledger",
    "keygen",
    "warm-up",
    "completion",
]
_WITH_OUTCOME = ("encode", "collect", "remove")
# Flags that people guess, and those that they may mean.
_SYNONYMS = {
    "--store": ("--encodings", "--output"),
    "--key": ("--key-file",),
    "--roster": ("--users",),
    "--force": ("--overwrite",),
    "--eps": ("--epsilon",),
    "--catalogue": ("--items",),
}

# Commands that run no pipeline take only those of Beam's options that say how to reach storage.
_STORAGE_OPTION = re.compile(r"--(s3_|aws_|impersonate_service_account$)")
_MASK = "\0"


class UsageError(SystemExit):
    """A wrong command line. Its message is printed already, and its exit status is 2."""

    def __init__(self, message: str) -> None:
        super().__init__(2)
        self.message = message


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        print(f"{self.format_usage()}{self.prog}: error: {message}", file=sys.stderr)
        raise UsageError(message)


def asks_for_outcome(argv: Sequence[str]) -> bool:
    """Whether the command must print its outcome as JSON, even if its flags cannot be parsed."""
    return bool(argv) and argv[0] in _WITH_OUTCOME and "--json" in _flags(list(argv))


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The command's own arguments, with any Beam options set aside in `beam_flags`."""
    parser, commands = build_parser()
    if not argv or argv[0] not in commands:
        return parser.parse_args(argv)

    command, own = commands[argv[0]], list(argv[1:])
    ours, beams = command._option_string_actions, {}
    beam_flags: list[str] = []
    others = set(_flags(own)) - set(ours)
    if others and ("--runner-option" in ours or all(map(_STORAGE_OPTION.match, others))):
        from dpset_beam._cli.jobs import beam_options

        own, beam_flags = beam_options.set_aside(own, list(ours))
        beams = option_actions()
    for flag in _flags(own):
        if flag not in ours:
            is_ours = any(flag in other._option_string_actions for other in commands.values())
            guess = not is_ours and _guess(flag, list(ours), list(beams))
            command.error(f"unknown flag {flag}" + (f"; did you mean {guess}?" if guess else ""))

    args = argparse.Namespace(**_parse_intermixed(command, own), beam_flags=beam_flags)
    args.finish(command, args)
    # A release stops at checks of its own instead, after it has written the rejects.
    args.strict_workers = args.strict and args.command not in ("encode", "collect")
    for flag, times in collections.Counter(_flags(own) + _flags(beam_flags)).items():
        if times > 1 and isinstance(ours.get(flag) or beams[flag], argparse._StoreAction):
            fault = f"{flag} was given {times} times"
            # To pass over a list of opt-outs would release its users.
            if args.strict or flag == "--exclude-users":
                command.error(f"{fault}; give it once")
            messages.warn(f"{fault}, and only the last one counts")
    return args


def build_parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser: argparse.ArgumentParser = _Parser(
        prog="dpset",
        description="Differentially private records that answer: does this user have this item?",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"dpset-beam {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = importlib.import_module(f"{__package__}.commands.{name.replace('-', '_')}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(run=module.run, roles={}, finish=lambda *_: None, dry_run=False)
        command.set_defaults(command=name)
        module.add_flags(command)
        if "--strict" not in command._option_string_actions:
            command.add_argument("--strict", action="store_true", help="stop at any warning")
        command.add_argument("--verbose", action="store_true", help="show logs, and errors in full")
    return parser, commands.choices


def _parse_intermixed(command: argparse.ArgumentParser, argv: list[str]) -> dict[str, Any]:
    """argparse cannot mix flags and words after a "--", so those words go through it masked."""
    end = argv.index("--") if "--" in argv else len(argv)
    masked = [*argv[:end], *(_MASK + word for word in argv[end + 1 :])]

    def unmask(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(unmask, value))
        return value.removeprefix(_MASK) if isinstance(value, str) else value

    return {name: unmask(v) for name, v in vars(command.parse_intermixed_args(masked)).items()}


def _flags(argv: list[str]) -> list[str]:
    words = argv[: argv.index("--")] if "--" in argv else argv
    return [word.partition("=")[0] for word in words if word.startswith("--")]


def _guess(flag: str, ours: list[str], beams: list[str]) -> str | None:
    """A synonym or another spelling of the flag, and never one that only looks like it."""
    guesses = [meant for meant in _SYNONYMS.get(flag, ()) if meant in ours]
    guesses += [other for other in (*ours, *beams) if _is_misspelling(flag, other)]
    # --user may be short for either.
    return " or ".join([*guesses[:1], *{f"{flag}-column"}.intersection(ours)]) or None


def _is_misspelling(flag: str, other: str) -> bool:
    """Word by word, so that max is not taken for min, nor --no-x for --x."""
    typed, known = (re.findall(r"[a-z0-9]+", each.lower()) for each in (flag, other))
    return "".join(typed) == "".join(known) or (
        len(typed) == len(known)
        and all(
            difflib.get_close_matches(a, [b], 1, 0.8) for a, b in zip(typed, known, strict=True)
        )
    )
