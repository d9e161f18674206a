"""Commits a release's store once the ledger allows it, and finishes the commit of a killed job.

A job that is killed in its commit has spent its ε, and some of its records may be visible. So it
first saves all that the commit needs beside its staged files. A retry then publishes those same
records, with no new noise and no new charge.
"""

import dataclasses
import json
from collections.abc import Sequence

from dpset_beam import _filesystem
from dpset_beam._errors import LedgerError
from dpset_beam._filesystem.publishing import FolderRun, Staged, staging, stopping
from dpset_beam._release.ledger import Charge
from dpset_beam._store.directory import StoreFolder
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._store.writer import Part, Writer
from dpset_beam._warnings import report, warn

_SAVED = "commit.json"


@dataclasses.dataclass(frozen=True)
class Pending:
    """A store that is staged in full, and waits for its commit."""

    run: FolderRun
    manifest: bytes
    files: dict[str, Staged]
    charges: Sequence[Charge]


def commit(
    writer: Writer,
    partitions: int,
    parts: Sequence[Part],
    facts: Sequence[ReleaseFacts],
    charges: Sequence[Charge],
    lost_pairs: int = 0,
) -> None:
    """Publishes the staged partitions of one store.

    `lost_pairs` are those of the users whom an append passed over.
    """
    if lost_pairs and any(release.roster for release in facts):
        warn(
            f"this append loses {lost_pairs:,} row(s): a roster gives each listed user a record, "
            "even an empty one, and a record cannot be changed. Release late rows as a new store"
        )
    elif writer.base and not parts:
        warn(f"this append adds nobody to {writer.directory}")
    elif not writer.base and not any(part.records for part in parts):
        warn(f"the store {writer.directory} holds no users")
    if writer.base and not parts:
        writer.run.folder.clean_up()  # An earlier try may have been killed just after its commit.
        return
    manifest, files = writer.prepare(partitions, parts, facts)
    publish(Pending(writer.run, manifest.to_bytes(), files, charges))


def publish(pending: Pending) -> None:
    run, store = pending.run, pending.run.folder.path

    def announce() -> None:
        _save(pending)
        for charge in pending.charges:
            charge.begin_publishing(store)

    with stopping.step(run.staging.job):
        remaining = run.commit(pending.manifest, pending.files, announce)
        for charge in pending.charges:
            charge.mark_published({store: pending.manifest})
    for path in remaining:
        report(f"could not remove {path}, which holds the unpublished records of a job")


def unfinished(store: str) -> Pending | None:
    """The commit that a killed job left of a store that is not there, if it is still paid for."""
    state = (folder := StoreFolder(store)).state()
    found = [pending for run in folder.staged_runs() if (pending := _saved(folder, run))]
    # The commit that holds the claim may have put records in place, so no other will do.
    claimed = [pending for pending in found if pending.run.holds_claim(pending.manifest)]
    return next(iter(claimed if state.unfinished else found), None)


def discard(store: str, job: str) -> None:
    """Removes what a failed job has staged, unless a retry can finish its commit."""
    folder = StoreFolder(store)
    try:
        runs = staging.runs(folder.staging_roots, job)
        remaining = staging.remove(run for run in runs if not _saved(folder, run))
    except (OSError, LedgerError):
        remaining = folder.staging_roots
    report_readable(remaining)


def report_readable(remaining: Sequence[str]) -> None:
    if remaining:
        report(
            f"could not remove the failed job's records from {' or '.join(remaining)}. They are "
            "readable, and no ledger counts them; delete them before anyone reads them"
        )


def _save(pending: Pending) -> None:
    """Only for a store that is new. The keys of encrypted staging must never be written down."""
    run = pending.run
    if run.base == staging.NO_BASE and not run.staging.encrypted:
        content = {
            "generation": run.generation,
            "replaces": run.replaces,
            "manifest": pending.manifest.decode(),
            "files": {
                name: [_filesystem.split(file.path)[1], file.size, file.sha256]
                for name, file in pending.files.items()
            },
            "charges": [[charge.directory, charge.id] for charge in pending.charges],
        }
        path = _filesystem.join(run.staging.folder, _SAVED)
        _filesystem.write(path, json.dumps(content).encode())


def _saved(folder: StoreFolder, staged: str) -> Pending | None:
    try:
        content = json.loads(_filesystem.read(_filesystem.join(staged, _SAVED)))
    except (FileNotFoundError, NotADirectoryError, PermissionError, ValueError):
        return None
    own = staging.Staging(folder.path, staged)
    run = FolderRun(folder, own, staging.NO_BASE, content["generation"], tuple(content["replaces"]))
    files = {
        name: Staged(_filesystem.join(staged, file), size, digest)
        for name, (file, size, digest) in content["files"].items()
    }
    charges = [Charge(*charge) for charge in content["charges"]]
    is_due = not run.has_conflict() and all(charge.covers(folder.path) for charge in charges)
    return Pending(run, content["manifest"].encode(), files, charges) if is_due else None
