"""The store that a release writes, and the checks on it."""

import dataclasses
import math
from collections.abc import Sequence

from dpset_beam._errors import DpsetError, StoreError, refuse_no_as_text
from dpset_beam._filesystem.publishing import FolderState
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._store.directory import checked_manifest, intact_manifest, notes_in, writable_state
from dpset_beam._store.manifest import Manifest, ReleaseFacts, agreed
from dpset_beam._store.timeline_manifest import TimelineManifest
from dpset_beam._store.writer import Writer
from dpset_beam._warnings import warn

_SAFEGUARDS = {
    "ledger": "a ledger",
    "roster": "a roster",
    "max_items": "`max_items=`",
    "pools": "pools",
    "keyed": "a master key",
}


@dataclasses.dataclass(frozen=True)
class Output:
    """A store's folder, and what becomes of a store that is already there."""

    path: str
    overwrite: bool = False
    append: bool = False
    skip_existing: bool = False

    def __post_init__(self) -> None:
        modes = {name: getattr(self, name) for name in ("overwrite", "append", "skip_existing")}
        refuse_no_as_text(**modes)
        if sum(map(bool, modes.values())) > 1:
            raise DpsetError("a store is either appended to, overwritten or skipped; choose one")
        object.__setattr__(self, "path", self.job_path.path)

    @property
    def job_path(self) -> JobPath:
        return JobPath("the new store", Role.NEW_STORE, self.path)

    @property
    def was_charged(self) -> bool:
        """Whether a store is there that some ledger has counted."""
        return bool((store := intact_manifest(self.path)) and any(r.ledger for r in store.releases))

    def check(self, facts: Sequence[ReleaseFacts]) -> FolderState:
        """Raises what would stop such records from being written here, and warns of the rest."""
        state, base = self._open(facts)
        for name in notes_in(state):
            warn(f"{name} is not part of the store {self.path}, but is published with it")
        if old := base or intact_manifest(self.path):
            warn_of_weakenings(self.path, old, facts)
        if base and base.ids and None in {release.ids for release in facts}:
            warn(
                "the new records do not say how their ids were cleaned, so the store no longer "
                "will; its queries will be taken exactly"
            )
        return state

    def begin(self, facts: Sequence[ReleaseFacts], job: str, generation: int | None) -> Writer:
        """Starts to write. `generation` is the next one as `check` saw it, if that was called."""
        if generation is None:
            self.check(facts)
        state, base = self._open(facts, may_exist=generation is not None)
        # Flink restarts a whole job, noise included, even when its store is already published.
        if generation not in (None, state.next_generation):
            raise StoreError(
                f"{self.path} changed while this job ran: another job wrote it, or this one "
                "restarted while it committed. Going on would spend epsilon again; see what "
                "`dpset inspect` finds"
            )
        return Writer.begin(self.path, state, job, base)

    def _open(
        self, facts: Sequence[ReleaseFacts], may_exist: bool = False
    ) -> tuple[FolderState, Manifest | None]:
        state = writable_state(self.path, overwrite=self.overwrite or may_exist, append=self.append)
        base = checked_manifest(self.path, state) if self.append else None
        if base and (base.pools or any(release.pools for release in facts)):
            raise StoreError(
                "pools allow no append, since a second record for a pool would spend epsilon on "
                "all its users again; release the new rows as a store of their own"
            )
        # One user could otherwise get a second record, under an id that differs by a space.
        if base and {release.ids for release in (*facts, *base.releases)} >= {"trimmed", "exact"}:
            raise StoreError(
                "one store cannot hold both trimmed and exact ids, since its queries are all "
                "cleaned alike; read the new rows as the store's own were (see `dpset inspect`)"
            )
        # A store with no records has no key id to tell by.
        if base and _had(base, "keyed") and any(release.keyed is False for release in facts):
            raise StoreError(
                f"the new records and {self.path} do not have the same master key; append with "
                "the key that the store was made with"
            )
        return state, base


def _had(store: Manifest | TimelineManifest, fact: str) -> bool:
    """Whether any of a store's releases had a safeguard. Records show a key for themselves."""
    shows_key = fact == "keyed" and any(settings.key_id for settings in store.settings)
    return shows_key or any(getattr(old, fact) for old in store.releases)


def warn_of_weakenings(
    path: str, store: Manifest | TimelineManifest, facts: Sequence[ReleaseFacts]
) -> None:
    """Names what a store was made with, wherever new records would protect its users less."""
    dropped = [
        name
        for fact, name in _SAFEGUARDS.items()
        if _had(store, fact) and any(getattr(new, fact) in (False, 0) for new in facts)
    ]
    changes = [f"{', '.join(dropped)}, which this release drops"] if dropped else []
    # A record states its ε rounded up, so an equal one never looks higher.
    stated = [settings.epsilon for settings in store.settings]
    most = max(stated or [old.epsilon or math.inf for old in store.releases], default=math.inf)
    if any((new.epsilon or 0) > most for new in facts):
        changes.append(f"an epsilon of {most:g}, which this release raises")
    if agreed(store.releases, "truncate") is False and any(new.truncate for new in facts):
        changes.append("whole sets, but `truncate=True` doubles epsilon for large ones")
    if changes:
        warn(f"{path} was made with {'; and with '.join(changes)}")
