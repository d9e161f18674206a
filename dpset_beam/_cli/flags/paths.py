"""Gives each path on a command line its role, for the check in front of every command."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dpset_beam._release.roles import JobPath


# A command adds to these with `parser.set_defaults(roles=...)`.
_ROLES = {
    "inputs": "private input",
    "data": "private input",
    "encodings": "store",
    "output": "result",
    "plot": "result",
    "key_file": "key",
    "rejects": "rejects",
    "ledger": "ledger",
}
_POSITIONAL = {
    "inputs": "the input",
    "encodings": "the store",
    "stores": "the store",
    "file": "the file",
    "directory": "the folder",
}


def given(args: argparse.Namespace) -> list["JobPath"]:
    """Each path, with its flag and its role."""
    found = [
        (_POSITIONAL.get(name, f"--{name.replace('_', '-')}"), role, path)
        for name, role in (_ROLES | args.roles).items()
        if (value := getattr(args, name, None)) is not None
        for path in ([value] if isinstance(value, str) else value)
    ]
    if not found:
        return []
    from dpset_beam._release.roles import JobPath, Role

    return [JobPath(name, Role(role), path) for name, role, path in found]


def check(args: argparse.Namespace) -> None:
    if paths := given(args):
        from dpset_beam._release.roles import check_paths

        check_paths(paths)
