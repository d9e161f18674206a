"""A release, described once: its settings, its preflight, and the limits that its input must meet.

The command, the transforms and `encode_table` each make a `Release`, and check nothing themselves.
"""

import contextlib
import dataclasses
import numbers
from collections.abc import Collection, Iterable
from datetime import date
from typing import Any

import numpy as np

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError, InputError
from dpset_beam._filesystem.publishing import new_job
from dpset_beam._ids import hashing
from dpset_beam._ids.queries import Cleaning
from dpset_beam._ids.routing import pool_ids
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._plans.plan import Plan
from dpset_beam._release import committing
from dpset_beam._release.due_periods import DuePeriods
from dpset_beam._release.ledger import Account, Period
from dpset_beam._release.output import Output
from dpset_beam._release.roles import JobPath, Role, check_paths, key_paths
from dpset_beam._release.timeline_output import TimelineOutput
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._version import __version__
from dpset_beam._warnings import refuse, report, strictly, warn

_MOST_UPLOADS_REJECTED = 0.5


@dataclasses.dataclass(frozen=True, kw_only=True)
class Release:
    plan: Plan
    key: KeyReference = dataclasses.field(default=None, repr=False)
    noise_key: KeyReference = None
    ids: Cleaning = "trimmed"
    has_roster: bool = False
    # Whether the records are uploads, whose noise the users' own devices drew.
    devices: bool = False
    # None where the records may go to any sink.
    output: Output | None = None
    account: Account | None = None
    # For a timeline, in place of `output`. `into` sets both.
    timeline: TimelineOutput | None = None
    due: DuePeriods | None = None
    max_rejected: float | None = None
    max_unlisted: float | None = None
    # Whether a roster that lists none of the input's users stops the release, or only warns.
    needs_match: bool = True
    strict: bool = False
    # A dry run: the same release, stopped before it draws noise.
    is_rehearsal: bool = False

    def __post_init__(self) -> None:
        if self.plan.pools and self.has_roster:
            raise DpsetError(
                "pools publish no user id, so they need no roster; leave out `users=`, and list "
                "those who must not be released in `exclude_users=`"
            )
        if self.plan.pools and self.devices:
            raise DpsetError("a device's record has one user's set, so leave out `pools=`")
        most = self.max_unlisted
        if most is not None and not self.has_roster:
            raise DpsetError("`max_unlisted=` needs a roster; give `users=`")
        if most is not None and not (isinstance(most, numbers.Real) and 0 <= most <= 1):
            raise DpsetError(f"`max_unlisted=` is a share from 0 to 1, such as 0.01, not {most!r}")

    @property
    def facts(self) -> ReleaseFacts:
        """What a store's manifest says of this release."""
        return ReleaseFacts(
            ids=self.ids,
            max_items=self.plan.max_items or 0,
            truncate=self.plan.truncate,
            roster=self.has_roster,
            package_version=__version__,
            ledger=self.account is not None,
            keyed=self.key is not None,
            epsilon=self.plan.epsilon,
            pools=self.plan.pools or 0,
            devices=self.devices,
        )

    @property
    def paths(self) -> list[JobPath]:
        """The keys' and the ledger's paths. Whatever reads or writes declares its own."""
        ledger = (
            [JobPath("the ledger", Role.LEDGER, self.account.directory)] if self.account else []
        )
        return [*key_paths([self.key, self.noise_key]), *ledger]

    @property
    def job(self) -> str | None:
        """The name under which the records must be staged, if a refund has to find them."""
        return self.account.job if self.account else None

    def record_ids(self, roster: Any) -> Any:
        """Who gets a record whatever the rows are: every pool, the roster, or with None nobody."""
        return pool_ids(np.arange(self.plan.pools)) if self.plan.pools else roster

    def into(self, timeline: TimelineOutput) -> "Release":
        """Returns the release of a timeline's due periods, each of which is charged on its own."""
        if not (self.plan.pools or self.has_roster or self.devices):
            raise DpsetError(
                "a timeline needs `pools=` or a roster in `users=`. Otherwise its records would "
                "show who was active in each period, which no epsilon covers"
            )
        periods, account = timeline.periods, self.account
        if account:
            spans = tuple(
                Period(
                    time_column=periods.time_column,
                    timezone=periods.timezone,
                    start=str(day),
                    end=str(periods.calendar.after(day)),
                )
                for day in timeline.due
            )
            job = account.job or new_job()
            account = dataclasses.replace(account, store=timeline.path, job=job, periods=spans)
        due = DuePeriods(periods, timeline.due)
        return dataclasses.replace(self, output=None, timeline=timeline, due=due, account=account)

    def rehearsal(self) -> "Release":
        """The dry run that follows the preflight, and so needs no store, ledger or noise."""
        key = self.key if self.devices else None  # Uploads are checked against it.
        return dataclasses.replace(
            self, key=key, noise_key=None, output=None, timeline=None, account=None
        )

    def preflight(self, ahead: Iterable[Account] = (), *, offline: bool = False) -> int | None:
        """Raises all that can be known before a row is read, and spends nothing.

        The accounts `ahead` are charged by the same job, and `offline` leaves object stores alone.
        It returns the generation that the output will get, if that was looked at.
        """
        target = self.output or self.timeline
        check_paths([*self.paths, *([target.job_path] if target else [])])
        if self.timeline and (not offline or _filesystem.is_local(self.timeline.path)):
            self.timeline.check([self.facts], self.key_ids())
        if self.plan.error >= 0.5:
            report("with these settings every answer is a coin toss; see `dpset plan`")
        if self.account and (not offline or _filesystem.is_local(self.account.directory)):
            self.account.check(ahead, is_final=not (offline or self.is_rehearsal))
            if target and not offline:
                self.check_receipt(target)
        if self.output and (not offline or _filesystem.is_local(self.output.path)):
            return self.output.check([self.facts]).next_generation
        return None

    def discard(self, job: str) -> None:
        """Removes what a job has staged and will not publish."""
        if self.timeline:
            self.timeline.discard(job)
        elif self.output:
            committing.discard(self.output.path, job)

    def key_ids(self) -> list[int]:
        """Returns the master key's id, or nothing if only the workers can reach the key."""
        with contextlib.suppress(Exception):
            return [hashing.key_id(resolved_key(self.key))]
        return []

    def check_receipt(self, output: Output | TimelineOutput) -> None:
        """Warns of a store that was counted, but not in this release's ledger."""
        if self.account and output.was_charged and not self.account.has_receipt_for(output.path):
            warn(
                f"{output.path} was made with a ledger, but this one has no release yet at that "
                "path"
            )

    def check_input(self, whole: int, rejected: int, warning: str) -> None:
        """Stops the release if too many rows are malformed or, if strict, the reader has warned."""
        if warning and self.strict:
            refuse(warning)
        words = "rows are malformed", "`max_rejected=`", "see the rejects file and mend the input"
        _check_share(whole, rejected, self.max_rejected, *words)

    def check_uploads(
        self, keeps_rejects: bool, accepted: int, rejected: int, reason: str, warning: str
    ) -> None:
        """Stops the release if too many uploads are rejected, as most are under a wrong option."""
        fix = f"for instance, {reason}"
        if self.strict and (warning or (rejected and not keeps_rejects)):
            refuse(warning or f"{rejected:,} upload(s) are rejected; {fix}")
        words = "uploads are rejected", "`max_rejected=`", fix
        most = _MOST_UPLOADS_REJECTED if self.max_rejected is None else self.max_rejected
        _check_share(accepted, rejected, most, *words)

    def check_periods(self, with_rows: Collection[date]) -> None:
        """Warns of the due periods that have no rows, or stops at them if strict."""
        with strictly(self.strict):
            if self.due:
                self.due.warn_of_empty(with_rows)

    @property
    def checks_roster(self) -> bool:
        """Whether `check_roster` may stop the release."""
        has_limit = self.has_roster and (self.needs_match or self.max_unlisted is not None)
        return self.strict or has_limit

    def check_roster(self, listed: int, unlisted: int) -> None:
        """Stops the release if the roster leaves out too many of the input's users, or all."""
        if not (listed or unlisted) and (self.has_roster or self.plan.pools):
            with strictly(self.strict):
                warn("the input has no row with both a user and an item, so all sets are empty")
        fix = "check that both spell ids alike"
        _check_share(
            listed,
            unlisted,
            self.max_unlisted,
            "users are not on the roster",
            "`max_unlisted=`",
            fix,
        )
        if unlisted and not listed and self.max_unlisted is None:
            fault = (
                f"the roster lists none of the input's {unlisted:,} user(s), so all sets are empty"
            )
            fault += f"; {fix}, or allow it with `max_unlisted=1`"
            if self.needs_match:
                raise InputError(f"nothing was released, since {fault}")
            with strictly(self.strict):
                warn(fault)


def _check_share(kept: int, lost: int, most: float | None, fault: str, flag: str, fix: str) -> None:
    if lost and most is not None and (share := lost / (kept + lost)) > most:
        raise InputError(
            f"nothing was released, since {lost:,} of {kept + lost:,} {fault} "
            f"({100 * share:.3g}%) and {flag} is {100 * most:g}%; {fix}"
        )
