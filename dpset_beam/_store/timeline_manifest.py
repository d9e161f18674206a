"""A timeline's manifest, which remembers every period that was ever released.

Periods are listed as unbroken ranges, so the file does not grow with the timeline's age.
"""

import contextlib
import dataclasses
import functools
import json
import re
from collections.abc import Iterable
from datetime import date
from typing import Any, Self

from dpset_beam import _filesystem
from dpset_beam._errors import StoreError
from dpset_beam._periods.calendar import Calendar
from dpset_beam._store import manifest as stores
from dpset_beam._store.manifest import ReleaseFacts, Settings

TIMELINE = "_timeline.json"
PERIOD_NAME = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_FORMAT, _VERSION = "dpset-timeline", 1
_STAGED_NAME = re.compile(r"[0-9a-f-]+")

# Each is a first day and the day after the last. They are in order, and no two touch.
Ranges = tuple[tuple[date, date], ...]


@dataclasses.dataclass(frozen=True)
class Pending:
    """A period that is committed, with all that any job needs to put its store in place."""

    period: date
    # The name of the staging folder that holds its files.
    run: str
    manifest: str
    # For each partition, the staged file's name and, if that is encrypted, its key in hex.
    files: tuple[tuple[str, str], ...]


@dataclasses.dataclass(frozen=True)
class TimelineManifest:
    calendar: Calendar
    # None if the records were not made from rows.
    time_column: str | None = None
    # Rises with each change, so that no manifest ever comes back.
    revision: int = 0
    # Rises before and after each erasure. Nothing else changes a period's store.
    erasures: int = 0
    released: Ranges = ()
    # The periods that can be read. The other released ones are pending or dropped.
    kept: Ranges = ()
    pending: tuple[Pending, ...] = ()
    # Of all periods, the dropped ones included.
    settings: tuple[Settings, ...] = ()
    releases: tuple[ReleaseFacts, ...] = ()
    time_options: str | None = None

    @property
    def epsilon(self) -> float:
        """The most that any period, kept or dropped, costs one event. Truncation doubles it."""
        costs = ((each.epsilon or 0) * (2 if each.truncate else 1) for each in self.releases)
        return max(costs, default=0)

    @functools.cached_property
    def pending_runs(self) -> set[str]:
        return {one.run for one in self.pending}

    def has(self, period: date) -> bool:
        return any(start <= period < end for start, end in self.kept)

    def has_released(self, period: date) -> bool:
        return any(start <= period < end for start, end in self.released)

    def periods(self) -> list[date]:
        """Returns the periods that can be read, oldest first."""
        return [period for span in self.kept for period in self.calendar.between(*span)]

    def keeping(self, count: int | None) -> Self:
        """Returns the manifest with all but so many of the newest periods dropped."""
        if count is None:
            return self
        return dataclasses.replace(self, kept=self.joined((), self.periods()[-count:]))

    def joined(self, ranges: Ranges, periods: Iterable[date]) -> Ranges:
        """Returns the ranges with some more periods in them."""
        merged: list[tuple[date, date]] = []
        for start, end in sorted([*ranges, *((p, self.calendar.after(p)) for p in periods)]):
            if merged and start <= merged[-1][1]:
                start, earlier_end = merged.pop()
                end = max(end, earlier_end)
            merged.append((start, end))
        return tuple(merged)

    def to_bytes(self) -> bytes:
        content = json.loads(json.dumps(stores.as_written(self), default=date.isoformat))
        if self.time_options is None:
            del content["time_options"]
        return stores.sealed_json({"format": _FORMAT, "version": _VERSION, **content})

    @classmethod
    def from_bytes(cls, data: bytes, path: str) -> Self:
        try:
            content = json.loads(data)
            is_newer = content["format"] == _FORMAT and content["version"] > _VERSION
            if not is_newer and content["format"] == _FORMAT and stores.is_sealed(data):
                return cls._of(content)
        except (ValueError, TypeError, KeyError, RecursionError):
            is_newer = False
        if is_newer:
            raise StoreError(f"{path} was written by a later version; upgrade dpset-beam")
        raise StoreError(
            f"{path} is damaged or was altered, so which periods were released is unknown; "
            "restore it from a copy"
        )

    @classmethod
    def _of(cls, content: dict[str, Any]) -> Self:
        calendar = Calendar(**content["calendar"])
        released, kept = (
            tuple(
                (calendar.boundary(a, name), calendar.boundary(b, name)) for a, b in content[name]
            )
            for name in ("released", "kept")
        )
        return cls(
            calendar,
            content["time_column"],
            int(content["revision"]),
            int(content["erasures"]),
            released,
            kept,
            tuple(map(_pending, content["pending"])),
            tuple(stores.typed(Settings, entry) for entry in content["settings"]),
            tuple(map(stores.release_facts, content["releases"])),
            content.get("time_options"),
        )


def is_timeline(directory: str) -> bool:
    return _filesystem.is_file(_filesystem.join(directory, TIMELINE))


def timeline_of(store: str) -> str | None:
    """Returns the timeline that has, or may come to have, this folder as one of its periods."""
    parent, name = _filesystem.split(store)
    with contextlib.suppress(PermissionError):
        return parent if PERIOD_NAME.fullmatch(name) and is_timeline(parent) else None
    return None


def open_timeline(directory: str) -> TimelineManifest:
    """Returns the manifest of a timeline that must be there."""
    path = _filesystem.join(directory, TIMELINE)
    try:
        return TimelineManifest.from_bytes(_filesystem.read(path), path)
    except (FileNotFoundError, NotADirectoryError):
        raise StoreError(f"{directory} is not a timeline: it has no {TIMELINE}") from None


def period_path(directory: str, period: date) -> str:
    """Returns the folder of a period's store."""
    return _filesystem.join(directory, period.isoformat())


def described(ranges: Ranges) -> str:
    return ", ".join(f"from {start} until {end}" for start, end in ranges) or "none"


def _pending(entry: dict[str, Any]) -> Pending:
    files = tuple((name, key) for name, key in entry["files"])
    # These become paths, so they must not lead out of the staging folder.
    if not all(map(_STAGED_NAME.fullmatch, [entry["run"], *dict(files)])):
        raise ValueError(entry["run"])
    return Pending(date.fromisoformat(entry["period"]), entry["run"], entry["manifest"], files)
