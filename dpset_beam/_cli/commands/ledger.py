"""List a ledger's releases and the ε that they have spent, or create, fund or refund it."""

import argparse
import json
from typing import TYPE_CHECKING, Any

from dpset_beam._cli.flags import flags
from dpset_beam._cli.planning import guarantee
from dpset_beam._cli.terminal import messages, text

if TYPE_CHECKING:
    from dpset_beam._release.ledger.entries import Entry, Unit

_STATES = {
    "charged": "charged, with no store yet",
    "publishing": "charged, and may be published",
    "published": "published",
    "refunded": "refused or refunded, since nothing was published",
}
_UNITS: dict["Unit", str] = {"pair": "(user, item) pair", "event": "(user, item, time) event"}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(roles={"directory": "ledger"}, finish=_check)
    parser.add_argument("directory", metavar="DIR", help="the folder given to `encode --ledger`")
    change = parser.add_mutually_exclusive_group()
    change.add_argument(
        "--create", action="store_true", help="start a ledger whose budget no job can raise"
    )
    parser.add_argument("--budget", type=float, metavar="E", help="the new ledger's total ε")
    parser.add_argument(
        "--unit",
        choices=("pair", "event"),
        help="what the new ledger's budget protects: a (user, item) pair in all releases, or one "
        "row of a timeline, for which disjoint periods count once (default: pair)",
    )
    change.add_argument(
        "--set-budget", type=float, metavar="E", help="change the budget of such a ledger"
    )
    change.add_argument(
        "--refund",
        metavar="ID",
        help="take back the charge of a killed job, if its entry proves that it published nothing",
    )
    flags.add_json(parser)


def _check(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    if args.create != (args.budget is not None):
        parser.error("--create and --budget go together; --set-budget changes a ledger's budget")
    if args.unit and not args.create:
        parser.error("--unit goes with --create, since a ledger's unit never changes")


def run(args: argparse.Namespace) -> None:
    from dpset_beam import _filesystem
    from dpset_beam._release import ledger

    directory = _filesystem.absolute(args.directory)
    has_changed = _change(directory, args)
    entries = ledger.read(directory)
    spent, budget = ledger.spent(entries), ledger.budget_of(entries)
    unit = ledger.unit_of(entries)
    if args.json:
        report = {
            "spent": float(spent),
            "budget": None if budget is None else float(budget),
            "unit": unit,
            "spent_per_pair": float(ledger.spent(entries, "pair")),
            "spent_per_event": float(ledger.spent(entries, "event")),
            "entries": [{"cost": float(entry.cost), **vars(entry)} for entry in entries],
        }
        print(json.dumps(report, indent=2))
        return
    for entry in [] if has_changed else entries:
        _print_entry(entry)
    releases = text.counted(sum(entry.is_spent for entry in entries), "release")
    messages.say(f"Spent ε = {ledger.shown(spent)} on {releases}.")
    has_periods = any(entry.period and entry.is_spent for entry in entries)
    for each in _UNITS if has_periods or unit == "event" else [unit]:
        counted = ", which the budget counts" if each == unit and budget is not None else ""
        total = ledger.shown(ledger.spent(entries, each))
        messages.say(f"That is ε = {total} for each {_UNITS[each]}{counted}.")
    if plans := [entry.plan for entry in entries if entry.is_spent]:
        messages.say(_for_a_user(plans))
    if budget is not None:
        left = ledger.shown(budget - min(spent, budget))
        messages.say(f"Of the budget of {ledger.shown(budget)}, {left} is left.")


def _for_a_user(plans: list[dict[str, Any]]) -> str:
    """What protects a user's whole sets in all these releases together."""
    sizes = [plan["max_items"] or 0 for plan in plans]
    total = sum(2 * size * plan["epsilon"] for size, plan in zip(sizes, plans, strict=True))
    truncates = all(plan["truncate"] for plan in plans)
    return guarantee.for_a_user(total if all(sizes) else None, min(sizes), truncates)


def _change(directory: str, args: argparse.Namespace) -> bool:
    """Makes the change that the flags ask for, and says whether there was one."""
    from dpset_beam._release.ledger import owner

    if args.create:
        owner.create(directory, args.budget, args.unit or "pair")
    elif args.set_budget is not None:
        owner.set_budget(directory, args.set_budget)
    elif args.refund is not None:
        from dpset_beam._filesystem import split
        from dpset_beam._release import committing, timeline_output

        entry = owner.refund(directory, args.refund)[0]  # A charge's periods share their job.
        for store in entry.stores if entry.job else ():
            if entry.period:
                timeline_output.discard(split(store)[0], str(entry.job))
            else:
                committing.discard(store, str(entry.job))
    else:
        return False
    return True


def _print_entry(entry: "Entry") -> None:
    from dpset_beam._release.ledger import shown

    if entry.state == "budget":
        print(f"{entry.time}   the budget was set to {entry.budget:g}\n")
        return
    print(f"{entry.time}   ε = {shown(entry.cost)}   {_STATES[entry.state]}")
    settings = (f"{name}={value}" for name, value in entry.plan.items() if value is not None)
    rows = [("id", entry.id), ("plan", ", ".join(settings)), ("budget", entry.budget)]
    if entry.period:
        rows.append(
            (
                "period",
                "{start} until {end}, by {time_column} in {timezone}".format_map(entry.period),
            )
        )
    rows += [("input", path) for path in entry.inputs]
    for store, digest in entry.stores.items():
        rows += [("store", store), ("manifest", digest and f"sha256 {digest}")]
    print(*(f"  {name:<10}{value}" for name, value in rows if value is not None), "", sep="\n")
