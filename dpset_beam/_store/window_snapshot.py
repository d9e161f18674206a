"""A window of a timeline, open for queries: the stores of its periods, joined."""

import copy
import functools
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dpset_beam import _filesystem, _progress, _threads
from dpset_beam._estimates.population import Population
from dpset_beam._estimates.question import Question
from dpset_beam._estimates.window_answers import WindowAnswers
from dpset_beam._records.debiasing import Debiasing, drowns_the_rest
from dpset_beam._records.joins import RoutedQueries
from dpset_beam._store.generation import Copies, Generation
from dpset_beam._store.manifest import Manifest
from dpset_beam._store.snapshot import Snapshot
from dpset_beam._store.timeline_manifest import TIMELINE, period_path
from dpset_beam._store.window import WindowManifest, read_window
from dpset_beam._warnings import warn_once

# Each cell is spelled out as a query, so a run is short.
_CELLS_A_RUN = 2**17


class WindowSnapshot(Generation):
    """One generation of a window, which answers yes if any period does. They share one cache."""

    manifest: WindowManifest
    recheck_seconds = 60  # An older dpset-beam may erase from a period, and tell no timeline.

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.watched = _filesystem.join(self.directory, TIMELINE)
        self.stores = [
            Snapshot(period_path(self.directory, period), manifest, self.key, self._cache)
            for period, manifest in self.manifest.periods
        ]
        self.names = [name for store in self.stores for name in store.names]

    def newest_manifest(self) -> Manifest:
        return read_window(self.directory, self.manifest.window)

    def secured(self, copies: Copies) -> Self:
        twin = copy.copy(self)
        twin.stores = [store.secured(copies) for store in self.stores]
        return twin

    def contains(self, user: bytes, item: bytes) -> bool | None:
        answers = {store.contains(user, item) for store in self.stores} - {None}
        return any(answers) if answers else None

    def answers(
        self, users: pa.Array, digests: np.ndarray, debias: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        each = self.each_period(users, digests, debias)
        answers, known = next(each)
        for more, is_known in each:
            # Debiased, this is 1 − (1 − a)·(1 − b), whose mean is the true "a or b".
            answers = answers + more - answers * more if debias else answers | more
            known |= is_known
        return answers, known

    def each_period(
        self, users: pa.Array, digests: np.ndarray, debias: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yields each period's `answers`. Periods that are routed alike share that work."""
        if debias and self._noise_warning:
            warn_once(self._noise_warning)
        routings = {store.routing for store in self.stores}
        routed = {routing: RoutedQueries(routing, users, digests) for routing in routings}
        return (store.join(routed[store.routing], debias) for store in self.stores)

    @functools.cached_property
    def _noise_warning(self) -> str | None:
        """Names a period that is so noisy that it drowns the others."""
        plans = (Debiasing(manifest.settings) for _, manifest in self.manifest.periods)
        variances = np.array([np.max(each.absent + each.present, initial=0) for each in plans])
        if not drowns_the_rest(variances):
            return None
        return (
            f"the period {self.manifest.periods[variances.argmax()][0]} is far noisier than the "
            "rest, and widens every interval; choose a window without it"
        )


class WindowPart:
    """Those users of an estimate who have a record in the window, and lie in one of its `parts`.

    They need few of each period's partitions, so a worker need not load the whole window.
    """

    def __init__(self, window: WindowSnapshot, population: Population, part: int) -> None:
        population.check_routing(window.routing)
        parts, self._window = window.manifest.parts, window
        if population.listed:
            users, groups = population.listed_in(part, parts)
            if window.routing.knows_users:
                _, known = window.answers(users, np.zeros((len(users), 2), np.uint64))
                users, groups = users.filter(known), groups[known]
        else:
            of_periods = [store.users_in(part, parts) for store in window.stores]
            users = pa.chunked_array(of_periods).unique()
            groups = np.zeros(len(users), np.int64)
        self._users, self._groups, self.distinct = users, groups, len(users.unique())

    def answers(self, question: Question, page: range) -> Iterator[Any]:
        """Yields the `WindowAnswers` of a page of groups, for a few users at a time."""
        first, end = self._groups.searchsorted([page.start, page.stop])
        items = question.catalogue.digests
        settings = [store.manifest.settings for store in self._window.stores]
        step = max(1, _CELLS_A_RUN // len(items))

        def ask(start: int) -> WindowAnswers:
            users = self._users[run := slice(start, min(start + step, end))]
            asked = users.take(np.arange(len(users)).repeat(len(items)))
            each = self._window.each_period(asked, np.tile(items, (len(users), 1)), debias=True)
            debiased = (values.reshape(len(users), -1) for values, _ in each)
            _progress.advance("queries answered", len(asked))
            return WindowAnswers(users, self._groups[run], zip(debiased, settings, strict=True))

        return _threads.ordered_map(ask, range(first, end, step))


def open_generation(directory: str, manifest: Manifest, *arguments: Any) -> Generation:
    """Opens what `open_window` has found. The arguments are those of a `Generation`."""
    kind = WindowSnapshot if isinstance(manifest, WindowManifest) else Snapshot
    return kind(directory, manifest, *arguments)
