"""The ledger: a private record of releases, which keeps their total ε within a budget.

All entries lie in one sealed file, which changes only by a conditional write. So of two jobs only
one can take the last of a budget, and no entry can go missing unnoticed.

    charged -> publishing -> published
       `-> refunded

A job must move its entry on before it publishes anything, and cannot once the entry is refunded.
That makes a refund safe even while the job is still running somewhere.
"""

import contextlib
import dataclasses
import datetime
import json
import math
import numbers
import os
import platform
import uuid
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from hashlib import sha256
from typing import Any, Literal

from dpset_beam import _filesystem
from dpset_beam._errors import BudgetError, DpsetError
from dpset_beam._plans.plan import Plan
from dpset_beam._release.roles import JobPath, Role, check_paths
from dpset_beam._store.manifest import sealed_json
from dpset_beam._warnings import report

ENTRIES = "dpset-ledger.json"
# Written after the entries, so that a ledger that has lost them does not pass for a new one.
MARKER = "dpset-ledger.txt"
_MARKER_TEXT = f"This folder is a privacy ledger. Keep it private, and keep {ENTRIES}.\n".encode()
_VERSION = 1


@dataclasses.dataclass
class Entry:
    id: str
    time: str
    plan: dict[str, Any]
    budget: float | None
    inputs: list[str]
    # The SHA-256 of each store's manifest, or None until it is published.
    stores: dict[str, str | None]
    state: Literal["charged", "publishing", "published", "refunded"] = "charged"
    job: str | None = None

    @property
    def cost(self) -> Fraction:
        return _exact(self.plan["epsilon"]) * (2 if self.plan["truncate"] else 1)

    @property
    def stays_charged(self) -> bool:
        return self.state != "refunded" and (self.state != "charged" or self.job is None)


def read(directory: str) -> list[Entry]:
    """The entries of a ledger that must be there, oldest first."""
    entries, version = _load(directory)
    if version is None:
        raise DpsetError(f"there is no ledger in {directory}; check the path")
    return entries


def spent(entries: Iterable[Entry]) -> Fraction:
    return sum((entry.cost for entry in entries if entry.state != "refunded"), Fraction())


def budget_of(entries: list[Entry]) -> Fraction | None:
    """The standing budget. A lower one holds at once, a higher one once it cannot be refunded."""
    standing = math.inf
    for entry in entries:
        if entry.budget is not None and (entry.budget < standing or entry.stays_charged):
            standing = entry.budget
    return None if standing == math.inf else _exact(standing)


def shown(epsilon: Fraction) -> str:
    return repr(float(epsilon)).removesuffix(".0")


@dataclasses.dataclass(frozen=True)
class Charge:
    """One execution's entry."""

    directory: str
    id: str

    def begin_publishing(self, store: str) -> None:
        """Rules out a refund. It must return before any record is put where others can see it."""

        def change(entries: list[Entry]) -> None:
            entry = self._own(entries)
            entry.stores.setdefault(store, None)
            if entry.state == "charged":
                entry.state = "publishing"

        _update(self.directory, change)

    def mark_published(self, store: str, manifest: bytes) -> None:
        """Notes the manifest's hash. A failure only warns, so as not to invite a second release."""

        def change(entries: list[Entry]) -> None:
            entry = self._own(entries)
            entry.stores[store], entry.state = sha256(manifest).hexdigest(), "published"

        try:
            _update(self.directory, change)
        except (OSError, DpsetError) as error:
            report(f"{store} is published, but its receipt lacks the hash: {error}")

    def _own(self, entries: list[Entry]) -> Entry:
        for entry in entries:
            if entry.id == self.id and entry.state != "refunded":
                return entry
        raise DpsetError(
            f"the ledger {self.directory} holds no charge for this job, so it may not publish. "
            "Either the job was given up and refunded, or its workers see different ledgers"
        )


@dataclasses.dataclass(frozen=True)
class Account:
    """A job's standing with a ledger: what each of its executions will be charged."""

    directory: str
    plan: dict[str, Any]
    budget: float | None
    inputs: tuple[str, ...]
    store: str | None
    # Set only if the records go to `store` and nowhere else, without which no refund is safe.
    job: str | None
    host: str

    def has_receipt_for(self, store: str) -> bool:
        charged = (entry for entry in _load(self.directory)[0] if entry.state != "refunded")
        return os.path.realpath(store) in {os.path.realpath(s) for e in charged for s in e.stores}

    def check(self, ahead: Iterable["Account"] = (), *, is_final: bool = False) -> None:
        """Raises what `charge` would after the charges ahead of it. It spends nothing.

        If the refusal `is_final`, as in no dry run, it notes a lower budget as `charge` does.
        """
        self._check_place()
        entries = _load(self.directory)[0]
        for other in ahead:
            if os.path.realpath(other.directory) == os.path.realpath(self.directory):
                other._add(new_id(), entries)
        with self._noting_budget() if is_final else contextlib.nullcontext():
            self._add("", entries)

    def charge(self, id: str | None = None) -> Charge:
        """Spends the ε, or raises. Repeating it with the same id spends no more."""
        charge = Charge(self.directory, id or new_id())
        self._check_place()
        with self._noting_budget():
            self._write(lambda entries: self._add(charge.id, entries))
        return charge

    def refund(self) -> None:
        """For a job that failed: takes back what it was charged, unless it began to publish."""
        try:
            _update(self.directory, self._refund)
        except (OSError, DpsetError) as error:
            report(f"the failed job may stay charged in {self.directory}: {error}")

    def _refund(self, entries: list[Entry]) -> None:
        for entry in entries:
            if self.job is not None and (entry.job, entry.state) == (self.job, "charged"):
                entry.state = "refunded"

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

            self._write(note)
            raise

    def _write(self, change: Callable[[list[Entry]], None]) -> None:
        if _update(self.directory, change):
            marker = _filesystem.join(self.directory, MARKER)
            _filesystem.create_new(marker, _MARKER_TEXT, private=True)

    def _entry(self, id: str) -> Entry:
        time = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        stores = dict.fromkeys([self.store] if self.store else [])
        return Entry(id, time, self.plan, self.budget, list(self.inputs), stores, job=self.job)

    def _add(self, id: str, entries: list[Entry]) -> None:
        if any(entry.id == id for entry in entries):
            return
        self._refund(entries)  # The runner has started this job over.
        before, entry = spent(entries), self._entry(id)
        budget = budget_of(entries) if self.budget is None else _exact(self.budget)
        if budget is not None and before + entry.cost > budget:
            twice = ", twice its epsilon since it truncates" if self.plan["truncate"] else ""
            raise BudgetError(
                f"this release would pass the budget of {shown(budget)}: the ledger "
                f"{self.directory} has spent {shown(before)}, and it costs {shown(entry.cost)}"
                f"{twice}. Lower epsilon, or have a larger budget approved"
            )
        entries.append(entry)

    def _check_place(self) -> None:
        store = [JobPath("the store", Role.NEW_STORE, self.store)] if self.store else []
        check_paths([JobPath("the ledger", Role.LEDGER, self.directory)], store, online=True)
        is_elsewhere = _filesystem.is_local(self.directory) and platform.node() != self.host
        if is_elsewhere and not _filesystem.is_folder(self.directory):
            # A new ledger on a worker's own disk would let every release pass.
            raise DpsetError(
                f"this worker does not see the ledger {self.directory}; keep it on an object "
                "store, or in an existing folder on a disk that all workers share"
            )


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
    if budget is not None:
        is_number = isinstance(budget, numbers.Real) and not isinstance(budget, bool)
        if not (is_number and 0 <= budget < math.inf):
            raise DpsetError(f"the budget must be a finite number, 0 or more, not {budget!r}")
        budget = float(budget)
    directory, literal = JobPath("the ledger", Role.LEDGER, ledger).path, os.path.abspath(ledger)
    if directory != literal and os.path.isfile(os.path.join(literal, ENTRIES)):
        raise DpsetError(
            f"{ledger} means {directory}, but version 0.2.0 kept its ledger in {literal}, and what "
            "that one has spent would not count; give the one that you mean by its full path"
        )
    settings = {f.name: getattr(plan, f.name) for f in dataclasses.fields(plan) if f.init}
    job = new_id() if store else None
    return Account(directory, settings, budget, tuple(inputs), store, job, platform.node())


def new_id() -> str:
    return uuid.uuid4().hex


def _exact(epsilon: float) -> Fraction:
    """The decimal that was typed, so that ten releases at 0.1 come to exactly 1."""
    return Fraction(repr(epsilon))


def _update(directory: str, change: Callable[[list[Entry]], None]) -> list[Entry]:
    """Applies a change, which must be idempotent: a write that seems lost may have arrived."""
    path = _filesystem.join(directory, ENTRIES)
    while True:
        entries, version = _load(directory)
        before = _to_bytes(entries)
        change(entries)
        if (after := _to_bytes(entries)) == before:
            return entries
        if version is None and _filesystem.is_local(directory):
            os.makedirs(directory, mode=0o700, exist_ok=True)
        if version is None and _filesystem.create_new(path, after, private=True):
            return entries
        if version is not None and _filesystem.replace_if(path, after, version):
            return entries


def _load(directory: str) -> tuple[list[Entry], str | None]:
    """The entries and their version, which is None where a ledger is yet to be started."""
    # Listed first: another job may start the ledger at any moment.
    names = [name for name in _filesystem.children(directory) if not name.startswith(".")]
    path = _filesystem.join(directory, ENTRIES)
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        data, version = _filesystem.read_versioned(path)
        return _from_bytes(data, path), version
    if MARKER in names or ENTRIES in names:
        raise DpsetError(f"{path} is missing, so what was spent is unknown; restore it from a copy")
    if names or _filesystem.is_file(directory):
        raise DpsetError(f"{directory} is not a ledger; check the path, or give a new folder")
    return [], None


def _to_bytes(entries: list[Entry]) -> bytes:
    return sealed_json({"version": _VERSION, "entries": list(map(vars, entries))})


def _from_bytes(data: bytes, path: str) -> list[Entry]:
    with contextlib.suppress(json.JSONDecodeError, UnicodeError, TypeError, KeyError):
        content = json.loads(data)
        if content["version"] > _VERSION:
            raise DpsetError(f"{path} was written by a later release; upgrade dpset-beam")
        entries = [Entry(**entry) for entry in content["entries"]]
        if _to_bytes(entries) == data:
            return entries
    raise DpsetError(
        f"{path} is damaged or was altered, so what was spent is unknown; restore it from a copy"
    )
