"""Which periods of a timeline a reader asks about, and their manifests. It loads no kernels."""

import dataclasses
from datetime import date

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError, StoreError, checked_count
from dpset_beam._plans.forecast import highest_rates
from dpset_beam._store.directory import open_manifest
from dpset_beam._store.manifest import MANIFEST, Manifest
from dpset_beam._store.timeline_manifest import (
    TimelineManifest,
    described,
    open_timeline,
    period_path,
)

_FEWEST_PARTS = 16


class GoneError(StoreError):
    """What a reader asks about is not there, so it must not answer from what it has loaded."""


@dataclasses.dataclass(frozen=True)
class Window:
    """The `last` so many periods, or those from `start` until `end`. It is false if not given."""

    last: int | None = None
    start: date | str | None = None
    end: date | str | None = None

    def __post_init__(self) -> None:
        if self.last is not None:
            checked_count("last", self.last)
        if self.last and (self.start, self.end) != (None, None):
            raise DpsetError("give either `last=`, or `start=` and `end=`")
        if self.start is None and self.end is not None:
            raise DpsetError("`end=` needs `start=` too")

    def __bool__(self) -> bool:
        return self.last is not None or self.start is not None

    def periods(self, directory: str, timeline: TimelineManifest) -> list[date]:
        """Returns the window's periods, oldest first. The timeline must have every one."""
        calendar, periods = timeline.calendar, list[date]()
        has = f"It has {calendar}: {described(timeline.kept)}"
        if not timeline.kept:
            raise GoneError(f"{directory} has no period yet")
        try:
            end = timeline.kept[-1][1] if self.end is None else calendar.boundary(self.end, "end")
            start = None if self.start is None else calendar.boundary(self.start, "start")
        except DpsetError as error:  # An open timeline may have been replaced by another.
            raise GoneError(str(error)) from None
        if start and start >= end:
            raise GoneError(f"`start=` must come before {end}, where the window ends. {has}")
        while end != start and len(periods) != self.last:
            if not timeline.has(end := calendar.before(end)):
                fate = "was dropped" if timeline.has_released(end) else "was never released"
                raise GoneError(f"{directory} lacks the period {end}, which {fate}. {has}")
            periods.append(end)
        return periods[::-1]


@dataclasses.dataclass(frozen=True, kw_only=True)
class WindowManifest(Manifest):
    """The manifests of a window's periods. Its other fields are those of all of them together."""

    window: Window
    periods: tuple[tuple[date, Manifest], ...]

    @property
    def parts(self) -> int:
        """Into how many ranges an estimate cuts the users. Each is one task for a worker."""
        return max(_FEWEST_PARTS, *(len(each.partitions) for _, each in self.periods))

    @property
    def rates(self) -> list[tuple[float, float]]:
        """The highest false-positive and false-negative rate of each period."""
        return [highest_rates(each.settings) for _, each in self.periods]


def read_window(directory: str, window: Window) -> WindowManifest:
    def of_period(period: date) -> Manifest:
        path = _filesystem.join(period_path(directory, period), MANIFEST)
        return Manifest.from_bytes(_filesystem.read(path), path)

    periods = window.periods(directory, timeline := open_timeline(directory))
    try:
        manifests = list(map(of_period, periods))
    except FileNotFoundError as error:
        # A period leaves the timeline's manifest before its folder goes.
        if open_timeline(directory) != timeline:
            return read_window(directory, window)
        raise GoneError(f"{error.filename} is missing; restore it from a copy") from None
    return WindowManifest(
        timeline.revision,
        tuple(dict.fromkeys(entry for each in manifests for entry in each.settings)),
        tuple(entry for each in manifests for entry in each.partitions),
        tuple(dict.fromkeys(entry for each in manifests for entry in each.releases)),
        max(each.pools for each in manifests),
        window=window,
        periods=tuple(zip(periods, manifests, strict=True)),
    )


def open_window(directory: str, window: Window) -> Manifest:
    """Returns the manifest of a timeline's window, or of a store if no window is given."""
    return read_window(directory, window) if window else open_manifest(directory)
