"""The store that a release writes: the checks on it, and the commit that the ledger allows."""

import dataclasses
from collections.abc import Sequence

from dpset_beam._errors import DpsetError, StoreError, warn
from dpset_beam._filesystem.publishing import FolderState
from dpset_beam._release.ledger import Charge
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._store.directory import checked_manifest, notes_in, writable_state
from dpset_beam._store.manifest import Manifest, ReleaseFacts
from dpset_beam._store.writer import Part, Writer


@dataclasses.dataclass(frozen=True)
class Output:
    """A store's folder, and whether it is new, overwritten or appended to."""

    path: str
    overwrite: bool = False
    append: bool = False

    def __post_init__(self) -> None:
        if self.overwrite and self.append:
            raise DpsetError("a store is either appended to or overwritten; choose one of the two")
        object.__setattr__(self, "path", self.job_path.path)

    @property
    def job_path(self) -> JobPath:
        return JobPath("the new store", Role.NEW_STORE, self.path)

    def check(self, facts: Sequence[ReleaseFacts]) -> FolderState:
        """Raises what would stop such records from being written here, and warns of the rest."""
        state, base = self._open(facts)
        for name in notes_in(state):
            warn(f"{name} is not part of the store {self.path}, but is published with it")
        if base and base.ids and None in {release.ids for release in facts}:
            warn(
                "the new records do not say how their ids were cleaned, so the store no longer "
                "will; its queries will be taken exactly"
            )
        return state

    def begin(self, facts: Sequence[ReleaseFacts], job: str, generation: int | None) -> Writer:
        """Starts to write. `generation` is the next one as `check` saw it, if that was called."""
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
        # One user could otherwise get a second record, under an id that differs by a space.
        if base and {release.ids for release in (*facts, *base.releases)} >= {"trimmed", "exact"}:
            raise StoreError(
                "one store cannot hold both trimmed and exact ids, since its queries are all "
                "cleaned alike; read the new rows as the store's own were (see `dpset inspect`)"
            )
        return state, base


def commit(
    writer: Writer,
    partitions: int,
    parts: Sequence[Part],
    facts: Sequence[ReleaseFacts],
    charges: Sequence[Charge],
) -> None:
    """Publishes the staged partitions, once every ledger has ruled out a refund."""
    if writer.base and not parts:
        writer.run.folder.clean_up()  # An earlier try may have been killed just after its commit.
        return

    def announce() -> None:
        for charge in charges:
            charge.begin_publishing(writer.directory)

    manifest, remaining = writer.commit(partitions, parts, facts, announce)
    for charge in charges:
        charge.mark_published(writer.directory, manifest.to_bytes())
    for path in remaining:
        warn(f"could not remove {path}, which holds the unpublished records of a job")
