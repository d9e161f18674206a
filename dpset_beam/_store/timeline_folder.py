"""Changes a timeline's folder, so that no period is ever released twice.

    stage    A job writes each period's files where no reader can see them.
    commit   One conditional write of the manifest makes those periods released and *pending*.
    finish   Any job puts a pending period's staged files in place, as for any other store.
             A second conditional write then makes the period *kept*, and so readable.
    sweep    Any job removes dead staging, and the folders of dropped periods.

No record is visible before the commit, and a period is committed once. A job that is killed after
its commit leaves only work that needs no rows and no noise, which the next job does.
"""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date

from dpset_beam import _filesystem
from dpset_beam._errors import StoreError
from dpset_beam._filesystem import files
from dpset_beam._filesystem.publishing import FolderRun, Staged, WriteConflictError, staging
from dpset_beam._store.directory import StoreFolder, is_harmless
from dpset_beam._store.manifest import Manifest
from dpset_beam._store.timeline_manifest import (
    PERIOD_NAME,
    TIMELINE,
    Pending,
    Ranges,
    TimelineManifest,
    period_path,
)
from dpset_beam._warnings import warn

# A job that may write nowhere else stages in the first, and an erasure in the second.
_STAGING = re.compile(r"\.staging/|\.[0-9-]{10}\.staging/")


@dataclasses.dataclass(frozen=True)
class TimelineFolder:
    path: str

    @property
    def staging_roots(self) -> list[str]:
        return StoreFolder(self.path).staging_roots

    def manifest(self) -> TimelineManifest | None:
        return self._read()[0]

    def checked_manifest(self) -> TimelineManifest | None:
        """Returns the manifest, once it is clear that it accounts for all that the folder holds."""
        names, manifest = _filesystem.children(self.path), self.manifest()  # In this order.
        for name in _outside(manifest.released if manifest else (), names):
            if _period_of(name):
                raise StoreError(
                    f"{self.path} holds {name}, but no {TIMELINE} that lists it, so which "
                    f"periods were released is unknown. Restore the latest {TIMELINE}, or "
                    "choose a new directory"
                )
            if not (name == TIMELINE or _STAGING.fullmatch(name) or is_harmless(name)):
                raise StoreError(
                    f"{self.path} holds {name}, which is not part of a timeline and would be "
                    "published with it; move it away, or choose an empty or new directory"
                )
        return manifest

    def update(
        self, change: Callable[[TimelineManifest], TimelineManifest], first: TimelineManifest
    ) -> TimelineManifest:
        """Changes the manifest, or `first` if there is none. The change may be applied twice."""
        path = _filesystem.join(self.path, TIMELINE)
        while True:
            present, token = self._read()
            if (changed := change(present or first)) == present:
                return changed
            changed = dataclasses.replace(changed, revision=changed.revision + 1)
            data = changed.to_bytes()
            with staging.explained(self.path):
                if files.replace_if(path, data, token) if present else files.create_new(path, data):
                    return changed

    def begin(self, periods: Sequence[date], job: str, erasures: int) -> dict[date, FolderRun]:
        """Starts a run for each period. It stages beside the timeline, or encrypted inside it."""
        *beside, inside = self.staging_roots

        def staged(period: date, root: str) -> staging.Staging:
            # Its name tells a sweep when a run is dead: after an erasure, or its period's release.
            base = f"{erasures:08x}{period.toordinal():08x}"
            return staging.Staging.below(root, self.path, base, job, encrypted=root == inside)

        root = next((root for root in beside if staged(periods[0], root).is_writable()), inside)
        return {period: self._run(period, staged(period, root)) for period in periods}

    def finish(self, keep: int | None = None) -> None:
        """Puts the pending periods in place, and drops all but the newest `keep`."""
        if not (manifest := self.manifest()):
            return
        are_placed = staging.in_threads(self._place, manifest.pending)
        outcomes = dict(zip(manifest.pending, are_placed, strict=True))

        def change(present: TimelineManifest) -> TimelineManifest:
            done = [one for one in present.pending if one in outcomes]
            for lost in (one.period for one in done if not outcomes[one]):
                warn(
                    f"a job committed {lost} to {self.path}, but its staged files are gone. Some "
                    "may have been seen, so that period counts as released and dropped"
                )
            kept = present.joined(present.kept, (one.period for one in done if outcomes[one]))
            pending = tuple(one for one in present.pending if one not in outcomes)
            return dataclasses.replace(present, kept=kept, pending=pending).keeping(keep)

        self.update(change, manifest)

    def note_erasure(self) -> None:
        """Makes readers look at their periods again, and the commits of running jobs fail."""
        if manifest := self.manifest():
            self.update(lambda old: dataclasses.replace(old, erasures=old.erasures + 1), manifest)

    def _read(self) -> tuple[TimelineManifest | None, str]:
        path = _filesystem.join(self.path, TIMELINE)
        try:
            data, token = _filesystem.read_versioned(path)
        except (FileNotFoundError, NotADirectoryError):
            return None, ""
        return TimelineManifest.from_bytes(data, path), token

    def _run(self, period: date, own: staging.Staging) -> FolderRun:
        return FolderRun(StoreFolder(period_path(self.path, period)), own, staging.NO_BASE, 1, ())

    def _place(self, pending: Pending) -> bool:
        """Puts a period's store in place, and says whether it is there."""
        is_inside = any(key for _, key in pending.files)
        folder = _filesystem.join(self.staging_roots[-1 if is_inside else 0], pending.run)
        store = Manifest.from_bytes(pending.manifest.encode(), self.path)
        staged = {
            part.file: Staged(
                _filesystem.join(folder, name), part.bytes, part.sha256, bytes.fromhex(key) or None
            )
            for part, (name, key) in zip(store.partitions, pending.files, strict=True)
        }
        run = self._run(pending.period, staging.Staging(self.path, folder, is_inside))
        try:
            run.commit(pending.manifest.encode(), staged)
        except WriteConflictError:
            return False
        return True

    def sweep(self) -> list[str]:
        """Removes dead staging and dropped periods, and returns what would not go."""
        # In this order: what is seen before the manifest is read cannot be newer than it.
        runs, names = staging.runs(self.staging_roots), _filesystem.children(self.path)
        if not (manifest := self.manifest()):
            return []
        # Staging goes first, so that a stalled job cannot fill a dropped period's folder again.
        remaining = staging.remove(run for run in runs if _is_dead(run, manifest))
        pending = {one.period for one in manifest.pending}
        for period in filter(None, map(_period_of, _outside(manifest.kept, names))):
            if manifest.has_released(period) and period not in pending:
                store = StoreFolder(period_path(self.path, period))
                remaining += staging.remove([*store.staged_runs(), store.path])
        return remaining


def _outside(ranges: Ranges, names: Iterable[str]) -> Iterable[str]:
    """Leaves out the folders of the ranges' periods. It compares text, as there are thousands."""
    for start, end in ranges:
        low, high = f"{start}/", f"{end}/"
        names = [n for n in names if not (low <= n < high and n[len(low) - 1 :] == "/")]
    return names


def _period_of(name: str) -> date | None:
    with contextlib.suppress(ValueError):
        if name.endswith("/") and PERIOD_NAME.fullmatch(name[:-1]):
            return date.fromisoformat(name[:-1])
    return None


def _is_dead(run: str, manifest: TimelineManifest) -> bool:
    erasures, day = divmod(int(staging.base_of(run), 16), 2**32)
    is_released = 0 < day <= date.max.toordinal() and manifest.has_released(date.fromordinal(day))
    is_pending = _filesystem.split(run)[1] in manifest.pending_runs
    return (is_released or erasures < manifest.erasures) and not is_pending
