"""List the releases in a ledger, and the ε that they have spent."""

import argparse
import json
from typing import TYPE_CHECKING

from dpset_beam._cli.flags import flags
from dpset_beam._cli.terminal import messages, text

if TYPE_CHECKING:
    from dpset_beam._release.ledger import Entry

_STATES = {
    "charged": "charged, with no store yet",
    "publishing": "charged, and may be published",
    "published": "published",
    "refunded": "refused or refunded, since nothing was published",
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(roles={"directory": "ledger"})
    parser.add_argument("directory", metavar="DIR", help="the folder given to `encode --ledger`")
    flags.add_json(parser)


def run(args: argparse.Namespace) -> None:
    from dpset_beam import _filesystem
    from dpset_beam._release import ledger

    entries = ledger.read(_filesystem.absolute(args.directory))
    spent, budget = ledger.spent(entries), ledger.budget_of(entries)
    if args.json:
        report = {
            "spent": float(spent),
            "budget": None if budget is None else float(budget),
            "entries": [{"cost": float(entry.cost), **vars(entry)} for entry in entries],
        }
        print(json.dumps(report, indent=2))
        return
    for entry in entries:
        print(f"{entry.time}   ε = {ledger.shown(entry.cost)}   {_STATES[entry.state]}")
        print(*(f"  {name:<10}{value}" for name, value in _details(entry)), "", sep="\n")
    releases = text.counted(sum(entry.state != "refunded" for entry in entries), "release")
    messages.say(f"Spent ε = {ledger.shown(spent)} on {releases}.")
    if budget is not None:
        messages.say(
            f"Of the budget of {ledger.shown(budget)}, {ledger.shown(budget - spent)} is left."
        )


def _details(entry: "Entry") -> list[tuple[str, object]]:
    settings = (f"{name}={value}" for name, value in entry.plan.items() if value is not None)
    rows = [("plan", ", ".join(settings)), ("budget", entry.budget)]
    rows += [("input", path) for path in entry.inputs]
    for store, digest in entry.stores.items():
        rows += [("store", store), ("manifest", digest and f"sha256 {digest}")]
    return [(name, value) for name, value in rows if value is not None]
