"""What a job does to a ledger: it is charged, and then publishes or is refunded."""

import contextlib
import dataclasses
import functools
import os
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from hashlib import sha256
from typing import Any

from dpset_beam import _filesystem
from dpset_beam._errors import BudgetError, DpsetError, LedgerError
from dpset_beam._filesystem.publishing import new_job, stopping
from dpset_beam._plans.plan import Plan
from dpset_beam._release.ledger import storage
from dpset_beam._release.ledger.entries import (
    Entry,
    Period,
    budget_of,
    checked_budget,
    exact,
    has_owner,
    new_id,
    now,
    shown,
    spent,
    unit_of,
)
from dpset_beam._release.roles import JobPath, Role, check_paths
from dpset_beam._warnings import report, warn


@dataclasses.dataclass(frozen=True)
class Charge:
    """What one execution of a job was charged."""

    directory: str
    id: str

    def covers(self, *stores: str) -> bool:
        """Whether the job may still publish all of the stores."""
        return len(self._own(storage.read(self.directory, missing_ok=True), stores)) == len(stores)

    def begin_publishing(self, *stores: str) -> None:
        """Rules out a refund. It must return before any record is put where others can see it."""
        self._move_on(dict.fromkeys(stores))

    def mark_published(self, manifests: Mapping[str, bytes]) -> None:
        """Notes each store's manifest. A failure only warns, so as not to invite a new release."""
        try:
            self._move_on({store: sha256(data).hexdigest() for store, data in manifests.items()})
        except (OSError, DpsetError) as error:
            report(f"{', '.join(manifests)} is published, but its receipt lacks the hash: {error}")

    def _move_on(self, digests: Mapping[str, str | None]) -> None:
        def change(entries: list[Entry]) -> None:
            if len(own := self._own(entries, digests)) < len(digests):
                raise LedgerError(
                    f"the ledger {self.directory} holds no charge for this job, so it may not "
                    "publish. Either the job was given up and refunded, or its workers see "
                    "different ledgers"
                )
            for store, entry in own.items():
                entry.stores[store] = digests[store] or entry.stores.get(store)
                entry.state = "published" if any(entry.stores.values()) else "publishing"

        storage.update(self.directory, change)

    def _own(self, entries: list[Entry], stores: Iterable[str]) -> dict[str, Entry]:
        """The entry that pays for each store, where there is one."""
        own = [entry for entry in entries if entry.charge == self.id and entry.is_spent]
        by_day = {entry.period and entry.period["start"]: entry for entry in own}
        # A period's store is named by its first day.
        found = {s: by_day.get(None) or by_day.get(_filesystem.split(s)[1]) for s in stores}
        return {store: entry for store, entry in found.items() if entry}


@dataclasses.dataclass(frozen=True)
class Account:
    """A job's standing with a ledger: what each of its executions will be charged."""

    directory: str
    plan: dict[str, Any]
    budget: float | None
    inputs: tuple[str, ...]
    store: str | None
    # Set only if the records go to `store` and nowhere else, without which no refund is safe.
    # The job stages its records under this name, so that a refund can find them.
    job: str | None
    host: str
    # Makes `store` a timeline, and gives each of these an entry and a state of its own.
    periods: tuple[Period, ...] | None = None

    def receipts(self) -> list[Entry]:
        return [entry for entry in storage.read(self.directory, missing_ok=True) if entry.is_spent]

    def has_receipt_for(self, store: str) -> bool:
        """Whether the ledger has paid for this store, or for a period of this timeline."""
        paid = {
            _filesystem.split(path)[0] if entry.period else path
            for entry in self.receipts()
            for path in entry.stores
        }
        return os.path.realpath(store) in map(os.path.realpath, paid)

    def may_be_retry(self) -> bool:
        """Whether the ledger has already paid for a store of the same inputs."""
        return any(e.stores and tuple(e.inputs) == self.inputs for e in self.receipts())

    def balance(self) -> tuple[Fraction, Fraction | None]:
        """The ε that this job stands charged with, and what is left of the budget."""
        entries = storage.read(self.directory, missing_ok=True)
        own = [entry for entry in entries if entry.job == self.job or entry.state == "budget"]
        budget = budget_of(entries)
        return spent(own), None if budget is None else budget - spent(entries)

    def check(self, ahead: Iterable["Account"] = (), *, is_final: bool = False) -> None:
        """Raises what `charge` would after the charges ahead of it. It spends nothing.

        If the refusal `is_final`, as in no dry run, it notes a lower budget as `charge` does.
        """
        self._check_place()
        entries = storage.read(self.directory, missing_ok=True)
        budget = budget_of(entries)
        if has_owner(entries) and budget is not None and exact(self.budget or 0) > budget:
            warn(f"`budget=` cannot raise this ledger's budget, which stays {shown(budget)}")
        for other in ahead:
            if os.path.realpath(other.directory) == os.path.realpath(self.directory):
                other._add(new_id(), entries)
        is_new = not entries
        with self._noting_budget() if is_final else contextlib.nullcontext():
            self._add("", entries)
        if is_new:
            report(f"{self.directory} holds no ledger, so this job starts one; check the path")

    def charge(self, id: str | None = None) -> Charge:
        """Spends the ε, or raises. Repeating it with the same id spends no more."""
        return charge_together({id or new_id(): self})[0]

    def refund(self) -> bool:
        """For a job that failed: takes back what it was charged, unless it began to publish.

        Returns whether the job is refunded in full, and so can publish nothing any more.
        """
        refunded: list[Entry] = []
        try:
            storage.update(self.directory, lambda entries: refunded.extend(self._refund(entries)))
            return bool(refunded) and not any(e.job == self.job for e in self.receipts())
        except (OSError, DpsetError) as error:
            report(f"the failed job may stay charged in {self.directory}: {error}")
            return False

    def _refund(self, entries: list[Entry]) -> list[Entry]:
        own = [entry for entry in entries if entry.job == self.job and entry.is_refundable]
        for entry in own:
            entry.state = "refunded"
        return own

    @contextlib.contextmanager
    def _noting_budget(self) -> Iterator[None]:
        """Makes a lower budget hold though it refuses this job, by an entry that costs nothing."""
        try:
            yield
        except BudgetError:
            refused = dataclasses.replace(self._entry(new_id()), state="refunded")

            def note(entries: list[Entry]) -> None:
                if budget_of([*entries, refused]) != budget_of(entries):
                    entries.append(refused)

            storage.update(self.directory, note)
            raise

    def _entry(self, id: str) -> Entry:
        stores = dict.fromkeys([self.store] if self.store else [])
        return Entry(id, now(), self.plan, self.budget, list(self.inputs), stores, job=self.job)

    def _entries(self, id: str) -> list[Entry]:
        if self.periods is None:
            return [self._entry(id)]
        entries = [self._entry(f"{id}/{period['start']}") for period in self.periods]
        for entry, period in zip(entries, self.periods, strict=True):
            entry.period = period
            entry.stores = {_filesystem.join(path, period["start"]): None for path in entry.stores}
            entry.inputs = entry.inputs if entry is entries[0] else []  # They may be thousands.
        return entries

    def _add(self, id: str, entries: list[Entry]) -> None:
        if any(entry.charge == id for entry in entries):
            return
        self._refund(entries)  # The runner has started this job over.
        new, budget = self._entries(id), budget_of(entries)
        if self.budget is not None:
            own = exact(self.budget)
            budget = min(own, budget) if has_owner(entries) and budget is not None else own
        if new and budget is not None and (total := spent([*entries, *new])) > budget:
            raise self._refusal(entries, total, budget)
        entries += new

    def _refusal(self, entries: Sequence[Entry], total: Fraction, budget: Fraction) -> BudgetError:
        before = spent(entries)
        twice = ", twice its epsilon since it truncates" if self.plan["truncate"] else ""
        message = (
            f"this release would pass the budget of {shown(budget)}: the ledger {self.directory} "
            f"has spent {shown(before)}, and it costs {shown(total - before)}{twice}"
        )
        if held := [entry.charge for entry in entries if entry.is_refundable]:
            message += (
                ". Another job is charged and has published nothing; if it was killed, run "
                f"`dpset ledger {self.directory} --refund {held[-1]}`"
            )
        message += ". Lower epsilon, or have a larger budget approved"
        if self.periods and unit_of(entries) == "pair":
            message += (
                ". This ledger counts pairs, so it charges each period in full; one made by "
                "`dpset ledger DIR --create --budget E --unit event` counts disjoint periods once"
            )
        return BudgetError(message)

    def _check_place(self) -> None:
        store = [JobPath("the store", Role.NEW_STORE, self.store)] if self.store else []
        check_paths([JobPath("the ledger", Role.LEDGER, self.directory)], store, online=True)
        is_elsewhere = _filesystem.is_local(self.directory) and platform.node() != self.host
        if is_elsewhere and not _filesystem.is_folder(self.directory):
            # A new ledger on a worker's own disk would let every release pass.
            raise LedgerError(
                f"this worker does not see the ledger {self.directory}; keep it on an object "
                "store, or in an existing folder on a disk that all workers share"
            )


def charge_together(accounts: Mapping[str, Account]) -> list[Charge]:
    """Charges each account under its id. One write charges all those of a ledger, or none."""
    by_ledger: dict[str, dict[str, Account]] = {}
    for id, one in accounts.items():
        one._check_place()
        by_ledger.setdefault(os.path.realpath(one.directory), {})[id] = one
    # No write spans two ledgers, so each is asked before any is charged.
    for owed in by_ledger.values() if len(by_ledger) > 1 else ():
        _add_all(owed, storage.read(next(iter(owed.values())).directory, missing_ok=True))
    for owed in by_ledger.values():
        first = next(iter(owed.values()))
        with stopping.step(first.job):
            storage.update(first.directory, functools.partial(_add_all, owed))
    return [Charge(one.directory, id) for id, one in accounts.items()]


def _add_all(accounts: Mapping[str, Account], entries: list[Entry]) -> None:
    for id, one in accounts.items():
        with one._noting_budget():
            one._add(id, entries)


def account(
    ledger: _filesystem.PathLike | None,
    budget: float | None,
    plan: Plan,
    *,
    inputs: Iterable[str] = (),
    store: str | None = None,
) -> Account | None:
    """Checks the arguments, and contacts nothing. Give `store` only if it is the only sink."""
    if ledger is None:
        if budget is not None:
            raise DpsetError("a budget needs a ledger to count in; give `ledger=DIR`")
        return None
    budget = None if budget is None else checked_budget(budget)
    directory, literal = JobPath("the ledger", Role.LEDGER, ledger).path, os.path.abspath(ledger)
    if directory != literal and os.path.isfile(os.path.join(literal, storage.ENTRIES)):
        raise DpsetError(
            f"{ledger} means {directory}, but version 0.2.0 kept its ledger in {literal}, and what "
            "that one has spent would not count; give the one that you mean by its full path"
        )
    settings = {f.name: getattr(plan, f.name) for f in dataclasses.fields(plan) if f.init}
    job = new_job() if store else None
    return Account(directory, settings, budget, tuple(inputs), store, job, platform.node())
