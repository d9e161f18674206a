"""What the `dpset ledger` command may do to a ledger, and no job can."""

from dpset_beam._errors import LedgerError
from dpset_beam._release.ledger import storage
from dpset_beam._release.ledger.entries import Entry, Unit, checked_budget, has_owner, new_id, now
from dpset_beam._release.roles import JobPath, Role, check_paths


def create(directory: str, budget: float, unit: Unit = "pair") -> None:
    """Starts a ledger whose budget only `set_budget` changes."""
    check_paths([JobPath("the ledger", Role.LEDGER, directory)], online=True)
    first = _decision(budget, unit)

    def change(entries: list[Entry]) -> None:
        if not entries:
            entries.append(first)
        elif entries[0].id != first.id:
            raise LedgerError(f"{directory} already holds a ledger; choose a new folder")

    storage.update(directory, change)


def set_budget(directory: str, budget: float) -> None:
    decision = _decision(budget, storage.read(directory)[0].unit)

    def change(entries: list[Entry]) -> None:
        if not has_owner(entries):
            raise LedgerError(
                f"{directory} was started by a job, so any job can change its budget. Start a "
                "ledger that has an owner with --create, and give it the budget that is left"
            )
        if decision not in entries:
            entries.append(decision)

    storage.update(directory, change)


def refund(directory: str, id: str) -> list[Entry]:
    """Takes back a charge that cannot have published, and returns its refunded entries.

    The id of a charge for several periods takes back those of them that allow it.
    """
    if not any(id in (entry.id, entry.charge) for entry in storage.read(directory)):
        raise LedgerError(f"{directory} has no entry {id!r}; `dpset ledger` lists their ids")
    refunded: list[Entry] = []

    def change(entries: list[Entry]) -> None:
        named = [entry for entry in entries if id in (entry.id, entry.charge)]
        refunded[:] = [entry for entry in named if entry.is_refundable or entry.state == "refunded"]
        if not refunded:
            raise LedgerError(f"{id} cannot be refunded, since {_NO_REFUND[named[0].state]}")
        for entry in refunded:
            entry.state = "refunded"

    storage.update(directory, change)
    return refunded


_NO_REFUND = {
    "charged": "a pipeline's records may have reached any sink",
    "publishing": "its job had begun to publish; a retry with --skip-existing finishes that",
    "published": "it is published",
    "budget": "it is no release",
}


def _decision(budget: float, unit: Unit | None) -> Entry:
    return Entry(new_id(), now(), {}, checked_budget(budget), [], {}, "budget", unit=unit)
