"""A release, described once: its settings, its preflight, and the limits that its input must meet.

The command, the transforms and `encode_table` each make a `Release`, and check nothing themselves.
"""

import dataclasses
from collections.abc import Iterable

from dpset_beam import _filesystem
from dpset_beam._errors import InputError, warn
from dpset_beam._ids.queries import Cleaning
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._plans.plan import Plan
from dpset_beam._release.ledger import Account
from dpset_beam._release.output import Output
from dpset_beam._release.roles import JobPath, Role, check_paths, key_paths
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._version import __version__


@dataclasses.dataclass(frozen=True, kw_only=True)
class Release:
    plan: Plan
    key: KeyReference = dataclasses.field(default=None, repr=False)
    noise_key: KeyReference = None
    ids: Cleaning = "trimmed"
    has_roster: bool = False
    # None where the records may go to any sink.
    output: Output | None = None
    account: Account | None = None
    max_rejected: float | None = None
    max_unlisted: float | None = None
    # A dry run: the same release, stopped before it draws noise.
    is_rehearsal: bool = False

    @property
    def facts(self) -> ReleaseFacts:
        """What a store's manifest says of this release."""
        plan = self.plan
        return ReleaseFacts(
            self.ids, plan.max_items or 0, plan.truncate, self.has_roster, __version__
        )

    @property
    def paths(self) -> list[JobPath]:
        """The keys' and the ledger's paths. Whatever reads or writes declares its own."""
        ledger = (
            [JobPath("the ledger", Role.LEDGER, self.account.directory)] if self.account else []
        )
        return [*key_paths([self.key, self.noise_key]), *ledger]

    def rehearsal(self) -> "Release":
        """The dry run that follows the preflight, and so needs no key, store or ledger."""
        bare = dataclasses.replace(self, key=None, noise_key=None, output=None, account=None)
        return dataclasses.replace(bare, is_rehearsal=True)

    def preflight(self, others: Iterable[JobPath] = (), *, offline: bool = False) -> int | None:
        """Raises all that can be known before a row is read, and changes nothing.

        `others` are the job's other paths, and `offline` leaves object stores alone. It returns
        the generation that the output will get, if that was looked at.
        """
        output = [self.output.job_path] if self.output else []
        check_paths([*self.paths, *output], others)
        if self.plan.error >= 0.5:
            warn("with these settings every answer is a coin toss; see `dpset plan`")
        if self.account and (not offline or _filesystem.is_local(self.account.directory)):
            self.account.check()
        if self.output and (not offline or _filesystem.is_local(self.output.path)):
            return self.output.check([self.facts]).next_generation
        return None

    def check_rejected(self, whole: int, rejected: int) -> None:
        """Stops the release if too many of the input's rows are malformed."""
        words = "rows are malformed", "--max-rejected", "see the rejects file and mend the input"
        _check_share(whole, rejected, self.max_rejected, *words)

    def check_unlisted(self, listed: int, unlisted: int) -> None:
        """Stops the release if the roster leaves out too many of the input's users."""
        words = "users are not on the roster", "--max-unlisted", "check that both spell ids alike"
        _check_share(listed, unlisted, self.max_unlisted, *words)


def _check_share(kept: int, lost: int, most: float | None, fault: str, flag: str, fix: str) -> None:
    if lost and most is not None and (share := lost / (kept + lost)) > most:
        raise InputError(
            f"nothing was released, since {lost:,} of {kept + lost:,} {fault} "
            f"({100 * share:.3g}%) and {flag} is {100 * most:g}%; {fix}"
        )
