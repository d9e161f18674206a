"""`Timeline`: reads a window of a timeline without Beam."""

from datetime import date
from typing import Any, cast

from dpset_beam import _filesystem
from dpset_beam._errors import StoreError
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._plans.forecast import joined_rates
from dpset_beam._store.live import REFRESH_SECONDS
from dpset_beam._store.querying import Querying, stated_epsilon
from dpset_beam._store.reader import Store
from dpset_beam._store.snapshot import DEFAULT_CACHE_BYTES
from dpset_beam._store.window import Window, WindowManifest


class Timeline(Querying):
    """A window of a timeline's periods. A user has an item if they had it in any of them.

    It answers what a `Store` does, and follows erasures and new periods in the same way, so `last`
    moves on by itself. A user is unknown if no period has a record for them. While the timeline
    lacks a period of the window, as after `keep` has dropped one, queries raise `StoreError`.

    Args:
        directory: The timeline's folder: a local path or a URL.
        last: Takes so many of the newest periods.
        start: Instead, the first day of the first period, as a date or as text.
        end: The day after the last period. With None the window reaches to the newest.
        key: The master key, as for `Store`. So are the other arguments.

    Attributes:
        periods: The first day of each of the window's periods, oldest first.
        epsilon: The ε of one event, or None if the periods differ in it. A pair with events in j
            periods is protected at j times that.
        false_positive_rate: The chance of a yes for an item that the user lacks in all periods.
        false_negative_rate: The chance of a no for an item that the user has in one period.

        Both rates are for a user who has a record in every period.
    """

    def __init__(
        self,
        directory: _filesystem.PathLike,
        *,
        last: int | None = None,
        start: date | str | None = None,
        end: date | str | None = None,
        key: bytes | KeyReference = None,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
        refresh_seconds: float | None = REFRESH_SECONDS,
        max_stale_seconds: float | None = None,
    ) -> None:
        window = Window(last, start, end)
        super().__init__(directory, window, key, cache_bytes, refresh_seconds, max_stale_seconds)
        if not window:
            raise StoreError(f"{self._directory} is a plain store, not a timeline with periods")

    def _summary(self, manifest: WindowManifest) -> str:
        size = f"{len(manifest.periods):,} period(s) from {manifest.periods[0][0]}"
        return f"{size}, epsilon={stated_epsilon(manifest)} for one event"

    @property
    def periods(self) -> list[date]:
        return [period for period, _ in self._manifest.periods]

    @property
    def false_positive_rate(self) -> float:
        return joined_rates(self._manifest.rates)[0]

    @property
    def false_negative_rate(self) -> float:
        return joined_rates(self._manifest.rates)[1]

    @property
    def _manifest(self) -> WindowManifest:
        return cast(WindowManifest, self._snapshot.manifest)


def open_reader(directory: _filesystem.PathLike, window: Window, **options: Any) -> Querying:
    """Returns a `Timeline` if a window is given, and otherwise a `Store`."""
    return Timeline(directory, **vars(window), **options) if window else Store(directory, **options)
