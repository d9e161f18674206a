"""The timeline that a release adds periods to: the checks on it, and the commit.

It takes finished records, so it does not care how they were made.
"""

import contextlib
import dataclasses
import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Self

from dpset_beam import _filesystem, _progress
from dpset_beam._errors import DpsetError, LedgerError, StoreError
from dpset_beam._filesystem.publishing import WriteConflictError, staging, stopping
from dpset_beam._periods.periods import Periods
from dpset_beam._release.committing import report_readable
from dpset_beam._release.ledger import Charge
from dpset_beam._release.output import Output, warn_of_weakenings
from dpset_beam._release.roles import JobPath, Role, check_paths
from dpset_beam._store.directory import intact_manifest
from dpset_beam._store.manifest import ReleaseFacts, Settings
from dpset_beam._store.timeline_folder import TimelineFolder
from dpset_beam._store.timeline_manifest import Pending, TimelineManifest, period_path
from dpset_beam._store.writer import Part, Writer
from dpset_beam._warnings import report, warn

_SAVED = "periods.json"


@dataclasses.dataclass(frozen=True)
class TimelineOutput:
    """A timeline as a job found it: which periods were due, and how many erasures it had had."""

    path: str
    periods: Periods
    due: tuple[date, ...]
    erasures: int = 0

    @classmethod
    def open(cls, output: Output, periods: Periods, *, offline: bool = False) -> Self:
        """Looks at the timeline, unless it is on an object store and the job is `offline`.

        A period is due unless the timeline has had it, or a killed job has it ready to commit.
        """
        if output.overwrite or output.append:
            raise DpsetError(
                "a timeline releases each period once, so it takes neither `overwrite=True` nor "
                "`append=True`; it adds the periods that it lacks by itself"
            )
        if offline and not _filesystem.is_local(output.path):
            return cls(output.path, periods, periods.first_days)
        known = _saved_commits(TimelineFolder(output.path))[1] or TimelineManifest(periods.calendar)
        due = tuple(day for day in periods.first_days if not known.has_released(day))
        return cls(output.path, periods, due, known.erasures)

    @property
    def job_path(self) -> JobPath:
        return JobPath("the timeline", Role.NEW_STORE, self.path)

    @property
    def folder(self) -> TimelineFolder:
        return TimelineFolder(self.path)

    @property
    def time_options(self) -> str | None:
        """The options that decide how a time is read, unless they are the defaults."""
        zone, pattern = self.periods.input_timezone, self.periods.time_format
        is_default = zone == self.periods.timezone and not pattern
        return None if is_default else f"the zone {zone} and the format {pattern or 'ISO 8601'}"

    @property
    def was_charged(self) -> bool:
        """Whether some ledger has counted periods of this timeline."""
        return bool((present := self.folder.manifest()) and any(r.ledger for r in present.releases))

    def check(self, facts: Sequence[ReleaseFacts], key_ids: Iterable[int] = ()) -> None:
        """Raises what would stop such records from being added, and warns of the rest."""
        check_paths([self.job_path], online=True)
        if _filesystem.is_local(self.path):
            staging.check_writable(self.path, self.path)
        present, keep = self.folder.checked_manifest(), self.periods.keep
        if keep and (
            dropped := sorted([*(present.periods() if present else ()), *self.due])[:-keep]
        ):
            new = len(set(dropped).intersection(self.due))
            report(
                f"`keep={keep}` deletes {len(dropped):,} {self.periods.period}(s) for good, up to "
                f"that of {dropped[-1]}" + f"; {new:,} of them would be new" * bool(new)
            )
        if not present:
            return
        addition = TimelineManifest(self.periods.calendar, releases=tuple(facts))
        _check_alike(self.path, present, addition, key_ids)
        # Only against the latest release, or one change would stop every later strict job.
        latest = dataclasses.replace(present, releases=present.releases[-1:])
        warn_of_weakenings(self.path, latest, facts)
        before = present.time_column, present.time_options
        if present.time_column and before != (self.periods.time_column, self.time_options):
            warn(
                f"{self.path} took its times from the column {present.time_column!r}, with "
                f"{present.time_options or 'no further option'}; an event whose time has changed "
                "may be released in a second period"
            )

    def settle(self) -> str:
        """Does what killed jobs have left undone, and drops the periods that are not to be kept."""
        apply_saved_commits(self.folder)
        self.folder.finish(self.periods.keep)
        for path in self.folder.sweep():
            report(f"could not remove {path}, whose records are not part of the timeline")
        return self.path

    def begin(self, job: str) -> "TimelineWriter":
        """Finishes what killed jobs have left, and starts to write the due periods."""
        apply_saved_commits(self.folder)
        self.folder.finish()
        # Flink restarts a whole job, noise included, even when it has already committed.
        if self.open(Output(self.path), self.periods) != self:
            raise _overtaken(self.path)
        runs = self.folder.begin(self.due, job, self.erasures)
        return TimelineWriter(self, {period: Writer(run, None) for period, run in runs.items()})

    def discard(self, job: str) -> None:
        discard(self.path, job)


@dataclasses.dataclass(frozen=True)
class TimelineWriter:
    """One job's periods. Each is staged by a `Writer`, as any store is, and all commit at once."""

    output: TimelineOutput
    writers: dict[date, Writer]

    def commit(
        self,
        staged: Mapping[date, tuple[int, Sequence[Part]]],
        facts: Sequence[ReleaseFacts],
        charges: Sequence[Charge] = (),
    ) -> None:
        """Publishes all the periods. `staged` has the count of partitions and the parts of each."""
        commit = _Commit(self.output.folder, self._addition(staged, facts), tuple(charges))
        first = next(iter(self.writers.values())).run.staging
        with stopping.step(first.job):
            if not commit.is_in(commit.folder.manifest()):
                staging.in_threads(_check_staged, self.writers.values(), commit.addition.pending)
                if not first.encrypted:  # Otherwise the keys would lie beside the files.
                    commit.save(first.folder)
            commit.apply()
            self.output.settle()

    def _addition(
        self, staged: Mapping[date, tuple[int, Sequence[Part]]], facts: Sequence[ReleaseFacts]
    ) -> TimelineManifest:
        pending, settings = [], set[Settings]()
        for period, writer in self.writers.items():
            store, files = writer.prepare(*staged.get(period, (1, [])), facts)
            names = tuple((_name(file.path), (file.key or b"").hex()) for file in files.values())
            run = _name(writer.run.staging.folder)
            pending.append(Pending(period, run, store.to_bytes().decode(), names))
            settings.update(store.settings)
        addition = TimelineManifest(self.output.periods.calendar, self.output.periods.time_column)
        return dataclasses.replace(
            addition,
            time_options=self.output.time_options,
            erasures=self.output.erasures,
            released=addition.joined((), self.writers),
            pending=tuple(pending),
            settings=tuple(sorted(settings)),
            releases=tuple(facts),
        )


@dataclasses.dataclass(frozen=True)
class _Commit:
    """Some periods that are staged in full, and the charges that pay for them.

    A job saves this before it rules out a refund. So a retry can always use what was paid for.
    """

    folder: TimelineFolder
    addition: TimelineManifest
    charges: tuple[Charge, ...]

    @property
    def stores(self) -> dict[str, bytes]:
        """The path and the manifest of each period's store."""
        path, pending = self.folder.path, self.addition.pending
        return {period_path(path, one.period): one.manifest.encode() for one in pending}

    def save(self, run: str) -> None:
        charges = [(charge.directory, charge.id) for charge in self.charges]
        content = {"addition": self.addition.to_bytes().decode(), "charges": charges}
        with staging.explained(self.folder.path):
            _filesystem.write(_filesystem.join(run, _SAVED), json.dumps(content).encode())

    @classmethod
    def load(cls, folder: TimelineFolder, run: str) -> Self | None:
        try:
            content = json.loads(_filesystem.read(_filesystem.join(run, _SAVED)))
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            return None
        addition = TimelineManifest.from_bytes(content["addition"].encode(), run)
        return cls(folder, addition, tuple(Charge(*each) for each in content["charges"]))

    def is_in(self, present: TimelineManifest | None) -> bool:
        """Whether the timeline has these very periods, by an earlier attempt or another job."""
        last, periods = self.addition.pending[-1], (one.period for one in self.addition.pending)
        # Two jobs that collect the same uploads make the same store, but maybe for other ranges.
        if present is None or not all(map(present.has_released, periods)):
            return False
        if not present.has(last.period):
            return last.run in present.pending_runs
        store = intact_manifest(period_path(self.folder.path, last.period))
        return store is not None and store.to_bytes().decode() == last.manifest

    def apply(self) -> None:
        """Commits the periods, or raises. Any number of attempts may run, even at once."""
        first = dataclasses.replace(self.addition, released=(), pending=())
        self.added_to(self.folder.manifest() or first)  # A job that has lost is still refunded.
        for charge in self.charges:
            charge.begin_publishing(*self.stores)
        _progress.advance("commits begun", 1)
        self.folder.update(self.added_to, first)
        _progress.advance("commits made", 1)
        for charge in self.charges:
            charge.mark_published(self.stores)

    def added_to(self, present: TimelineManifest) -> TimelineManifest:
        new, periods = self.addition, [one.period for one in self.addition.pending]
        if self.is_in(present):
            return present
        if present.erasures != new.erasures or any(map(present.has_released, periods)):
            raise _overtaken(self.folder.path)
        _check_alike(self.folder.path, present, new, [each.key_id for each in new.settings])
        return dataclasses.replace(
            present,
            time_column=new.time_column,
            time_options=new.time_options,
            released=present.joined(present.released, periods),
            pending=present.pending + new.pending,
            settings=tuple(sorted({*present.settings, *new.settings})),
            releases=(*(old for old in present.releases if old not in new.releases), *new.releases),
        )


def apply_saved_commits(folder: TimelineFolder) -> None:
    for commit in _saved_commits(folder)[0]:
        with contextlib.suppress(WriteConflictError, LedgerError):  # It has lost meanwhile.
            commit.apply()


def discard(path: str, job: str) -> None:
    """Removes what a failed job has staged, unless a retry can finish its commit."""
    folder = TimelineFolder(path)
    try:
        runs, known = staging.runs(folder.staging_roots, job), _saved_commits(folder)[1]
        spared = known.pending_runs if known else set()
        remaining = staging.remove(run for run in runs if _name(run) not in spared)
    except (OSError, DpsetError):
        remaining = folder.staging_roots
    report_readable(remaining)


def _saved_commits(folder: TimelineFolder) -> tuple[list[_Commit], TimelineManifest | None]:
    """Returns the saved commits that are paid for and can win, and the manifest after them."""
    saved = [_Commit.load(folder, run) for run in sorted(staging.runs(folder.staging_roots))]
    winners, manifest = [], folder.manifest()
    for commit in filter(None, saved):
        if all(charge.covers(*commit.stores) for charge in commit.charges):
            with contextlib.suppress(StoreError):
                manifest = commit.added_to(manifest or TimelineManifest(commit.addition.calendar))
                winners.append(commit)
    return winners, manifest


def _check_alike(
    path: str, present: TimelineManifest, new: TimelineManifest, key_ids: Iterable[int]
) -> None:
    if present.calendar != new.calendar:
        raise StoreError(
            f"{path} has {present.calendar}, and {new.calendar} would release the same events "
            f"again; give `period={present.calendar.period}` and "
            f"`timezone={present.calendar.timezone}`"
        )
    are_keyed = {facts.keyed for facts in (*present.releases, *new.releases)} - {None}
    if len(are_keyed) > 1 or len({*key_ids, *(each.key_id for each in present.settings)}) > 1:
        raise StoreError(
            f"the new periods and {path} do not have the same master key, and a query asks them "
            "all with one; give the key that it was made with, or none if it has none"
        )


def _check_staged(writer: Writer, pending: Pending) -> None:
    """A period whose files are missing after the commit would be lost for good."""
    if dict(pending.files).keys() - _filesystem.children(writer.run.staging.folder).keys():
        raise writer.run.staging.lost()


def _overtaken(path: str) -> WriteConflictError:
    return WriteConflictError(
        f"{path} changed while this job ran: another job released some of its periods or erased "
        "users, or this one restarted after its commit. Run it again to release what is missing"
    )


def _name(path: str) -> str:
    return _filesystem.split(path)[1]
