"""Timelines under kills, rival jobs and erasures, held against a model.

A job is killed, or overtaken by another, just before any one of its operations on files. A watcher
notes each record that ever lies in the timeline's folder, be it only for a moment.
"""

import collections
import contextlib
import itertools
import logging
import os
import pickle
import random
import shutil
import tempfile
import types
from datetime import date, timedelta
from pathlib import Path
from unittest import mock

import pyarrow.parquet as pq
import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from dpset_beam import Periods, Plan, Store, StoreError, Timeline, encode_table, remove_users
from dpset_beam._errors import BudgetError
from dpset_beam._filesystem import local
from dpset_beam._filesystem.publishing import WriteConflictError, staging
from dpset_beam._mechanisms import noise
from dpset_beam._release import ledger
from dpset_beam._release.ledger import owner
from dpset_beam._release.release import Release
from dpset_beam._store.live import LiveStore
from dpset_beam._store.timeline_folder import TimelineFolder
from dpset_beam._store.timeline_manifest import TimelineManifest
from dpset_beam._store.window_snapshot import WindowSnapshot
from tests.test_crossings import live

pytestmark = pytest.mark.slow

EPSILON = 20
DAYS = [date(2024, 1, 1) + timedelta(number) for number in range(7)]
USERS, ITEMS = ["ada", "bo", "cy"], ["tea", "jam"]
EVENTS = [e for at, e in enumerate(itertools.product(USERS, ITEMS, DAYS)) if at % 3 != 1]
TABLE = dict(zip(("user", "item", "time"), map(list, zip(*EVENTS, strict=True)), strict=True))
_OPERATIONS = "children read_versioned create create_new replace_if remove_many remove_tree"


class Killed(BaseException):
    pass


def kill():
    raise Killed


class Feed:
    """A timeline, its ledger for events, and all that was ever seen in it."""

    def __init__(self, is_pooled=False, has_ledger=True):
        self.root = Path(tempfile.mkdtemp())
        self.path, self.ledger = self.root / "feed", self.root / "ledger" if has_ledger else None
        self.is_pooled, self.erased = is_pooled, set()
        self.seen = collections.defaultdict(set)
        if has_ledger:
            owner.create(str(self.ledger), EPSILON, "event")

    def release(self, first, last, keep=None):
        periods = Periods("day", DAYS[first], DAYS[last] + timedelta(1), keep=keep)
        plan = Plan(EPSILON, pools=2 if self.is_pooled else None)
        options = {"users": None if self.is_pooled else USERS, "exclude_users": list(self.erased)}
        with self._watched():
            encode_table(TABLE, plan, self.path, periods=periods, ledger=self.ledger, **options)

    def erase(self, user):
        with self._watched():
            remove_users(self.path, [user])
        self.erased.add(user)

    def refund(self):
        """What an operator does once no job is running."""
        for entry in ledger.read(str(self.ledger)) if self.ledger else ():
            if entry.is_refundable:
                owner.refund(str(self.ledger), entry.id)

    @property
    def manifest(self):
        return TimelineFolder(str(self.path)).manifest()

    def check(self, maybe_erased=()):
        assert all(len(records) == 1 for records in self.seen.values()), "released twice"
        if self.ledger:
            entries = [entry for entry in ledger.read(str(self.ledger)) if entry.is_spent]
            paid = {Path(store).name for entry in entries for store in entry.stores}
            assert {day for day, _ in self.seen} <= paid, "released for free"
        for day in self.manifest.periods() if self.manifest else ():
            store = Store(self.path / str(day), refresh_seconds=None)
            for user, item in itertools.product(set(USERS) - set(maybe_erased), ITEMS):
                truth = None if user in self.erased else (user, item, day) in EVENTS
                assert store.contains(user, item) == truth, "the answers"

    @contextlib.contextmanager
    def _watched(self):
        link = os.link

        def watch(source, target):
            link(source, target)
            if Path(target).parent.parent == self.path and target.endswith(".parquet"):
                for row in pq.ParquetFile(target).read().to_pylist():
                    self.seen[Path(target).parent.name, row["user"]].add(row["encoding"])

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "link", watch)
            yield


@contextlib.contextmanager
def interrupted(step, action):
    """Does the action before the block's operation of that number. A killed block does no more."""
    state = types.SimpleNamespace(steps=0, is_inside=False, is_killed=False, happened=False)

    def stepwise(operation):
        def perform(*arguments, **options):
            if state.is_inside:
                return operation(*arguments, **options)
            state.steps, state.is_inside = state.steps + 1, True
            try:
                if state.steps == step or (state.steps > step and action is kill):
                    state.happened = True
                    action()
                return operation(*arguments, **options)
            finally:
                state.is_inside = False

        return perform

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
        for name in _OPERATIONS.split():
            patch.setattr(local, name, stepwise(getattr(local, name)))
        patch.setattr(os, "link", stepwise(os.link))
        yield state


def may_lose(job):
    """A job may be refused for another's charge, or find that another has committed first."""
    with contextlib.suppress(WriteConflictError, BudgetError):
        job()


@pytest.fixture(autouse=True)
def _seeded_and_quick(monkeypatch, caplog, tmp_path):
    monkeypatch.setattr(noise, "os", types.SimpleNamespace(urandom=random.Random(0).randbytes))
    monkeypatch.setattr(staging, "in_threads", lambda *arguments: list(map(*arguments)))
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    # A window's own thread would take some of the steps at which jobs are interrupted.
    monkeypatch.setattr(LiveStore, "_watch", lambda _: None)
    caplog.set_level(logging.ERROR, "dpset_beam")


def at_every_step(scenario, **options):
    for step in itertools.count(1):
        if not scenario(feed := Feed(**options), step):
            assert step > 20
            return
        feed.check()


def killed_and_retried(feed, step):
    with interrupted(step, kill) as state:
        feed.release(0, 1, keep=1)
    feed.check()
    feed.refund()
    feed.release(0, 1, keep=1)
    assert feed.manifest.periods() == [DAYS[1]]
    assert [path.name for path in feed.path.glob("2*")] == [str(DAYS[1])]
    assert not list(feed.root.glob("**/*staging/*"))
    return state.happened


@pytest.mark.parametrize("is_encrypted", [False, True])
def test_a_job_that_is_killed_anywhere_is_finished_by_its_retry(monkeypatch, is_encrypted):
    if is_encrypted:
        monkeypatch.setattr(staging.Staging, "is_writable", lambda _: False)
    # Encrypted staging cannot be saved, so a kill just before its commit spends the budget.
    at_every_step(killed_and_retried, has_ledger=not is_encrypted)


def overtaken_and_dropped(feed, step):
    with interrupted(step, lambda: feed.release(0, 1, keep=1)) as state:
        may_lose(lambda: feed.release(0, 0))
    assert not state.happened or feed.manifest.periods() == [DAYS[1]]
    return state.happened


def test_a_stalled_job_cannot_release_what_another_has_released_and_dropped():
    at_every_step(overtaken_and_dropped, has_ledger=False)


def test_two_jobs_for_different_periods_both_succeed():
    def scenario(feed, step):
        with interrupted(step, lambda: feed.release(1, 1)) as state:
            feed.release(0, 0)
        assert feed.manifest.periods() == DAYS[: 1 + state.happened]
        return state.happened

    at_every_step(scenario, is_pooled=True)


class Life(RuleBasedStateMachine):
    ranges = st.tuples(st.integers(0, 6), st.integers(0, 2)).map(lambda r: (r[0], min(sum(r), 6)))
    keeps, steps = st.none() | st.integers(1, 4), st.integers(1, 150)

    @initialize(is_pooled=st.booleans(), has_ledger=st.booleans())
    def begin(self, is_pooled, has_ledger):
        self.feed, self.half_erased = Feed(is_pooled, has_ledger), set()
        self.release((0, 0), None)
        self.readers = []
        self.open_a_window(1, False)

    def teardown(self):
        if hasattr(self, "feed"):
            shutil.rmtree(self.feed.root)

    @rule(days=ranges, keep=keeps)
    def release(self, days, keep):
        self.feed.refund()
        before = self.feed.manifest
        self.feed.release(*days, keep)
        after, asked = self.feed.manifest, DAYS[days[0] : days[1] + 1]
        assert all(map(after.has_released, asked))
        assert not after.pending
        known = [day for day in DAYS if before and before.has_released(day)]
        expected = {*(before.periods() if before else ()), *asked} - {
            day for day in known if not before.has(day)
        }
        assert len(after.periods()) <= keep if keep else expected <= {*after.periods()}, "lost"

    @rule(days=ranges, keep=keeps, step=steps)
    def be_killed(self, days, keep, step):
        with interrupted(step, kill):
            may_lose(lambda: self.feed.release(*days, keep))

    @rule(days=ranges, others=ranges, keep=keeps, step=steps)
    def meet_another_job(self, days, others, keep, step):
        with interrupted(step, lambda: may_lose(lambda: self.feed.release(*others, keep))):
            may_lose(lambda: self.feed.release(*days))

    @precondition(lambda self: not self.feed.is_pooled)
    @rule(user=st.sampled_from(USERS[1:]), days=ranges, step=steps)
    def erase_during_a_release(self, user, days, step):
        # A job that has yet to look at the timeline counts as one that began after the erasure.
        spy = mock.patch.object(Release, "into", autospec=True, side_effect=Release.into)
        with spy as looked, interrupted(step, lambda: looked.called and self.feed.erase(user)):
            may_lose(lambda: self.feed.release(*days))

    @precondition(lambda self: not self.feed.is_pooled)
    @rule(user=st.sampled_from(USERS[1:]), step=steps)
    def erase_and_be_killed(self, user, step):
        self.half_erased.add(user)
        with interrupted(step, kill):
            self.feed.erase(user)
            self.half_erased.remove(user)

    @rule(window=st.integers(1, 3) | ranges, travels=st.booleans())
    def open_a_window(self, window, travels):
        options = {"last": window}
        if isinstance(window, tuple):
            options = {"start": DAYS[window[0]], "end": DAYS[window[1]] + timedelta(1)}
        with contextlib.nullcontext() if self.days_of(window) else pytest.raises(StoreError):
            reader = Timeline(self.feed.path, refresh_seconds=0, **options)
            reader = pickle.loads(pickle.dumps(reader)) if travels else reader
            self.readers = [*self.readers[-2:], (window, reader)]

    def days_of(self, window):
        """The days of a window, or none if the timeline lacks one of them."""
        kept = self.feed.manifest.periods()
        if isinstance(window, tuple):
            days = DAYS[window[0] : window[1] + 1]
        else:
            days = [newest - timedelta(age) for newest in kept[-1:] for age in range(window)]
        return sorted(days) if {*days} <= {*kept} else []

    @invariant()
    def open_windows_follow_the_model(self):
        users = sorted(set(USERS) - self.half_erased)
        for window, reader in self.readers:
            if not (days := self.days_of(window)):
                with pytest.raises(StoreError):
                    reader.contains("ada", "tea")
                continue
            assert reader.periods == days, "the window"
            pairs = {event[:2] for event in EVENTS if event[2] in days}
            for user, item in itertools.product(users, ITEMS):
                truth = None if user in self.feed.erased else (user, item) in pairs
                assert reader.contains(user, item) == truth, "the window"
            holders = {user for user in users if (user, "tea") in pairs} - self.feed.erased
            (count,) = reader.counts(["tea"], users=users)["estimate"].to_pylist()
            assert round(count) == len(holders), "the window"

    @invariant()
    def the_timeline_follows_the_model(self):
        self.feed.check(self.half_erased)


def test_a_timeline_follows_the_model():
    live(Life, 3 * int(os.environ.get("DPSET_LIVES", 5)))


def test_a_window_that_never_moves_on_is_caught(monkeypatch):
    monkeypatch.setattr(WindowSnapshot, "newest_manifest", lambda window: window.manifest)
    with pytest.raises((AssertionError, pytest.fail.Exception), match=r"the window|DID NOT RAISE"):
        live(Life, 15)


def test_a_timeline_that_forgets_dropped_periods_is_caught(monkeypatch):
    def forgetful(manifest, day):
        return manifest.has(day) or any(each.period == day for each in manifest.pending)

    monkeypatch.setattr(TimelineManifest, "has_released", forgetful)
    monkeypatch.setattr(TimelineFolder, "checked_manifest", TimelineFolder.manifest)
    (feed := Feed(has_ledger=False)).release(0, 1, keep=1)
    shutil.rmtree(feed.path / str(DAYS[0]))
    feed.release(0, 1)
    with pytest.raises(AssertionError, match="released twice"):
        feed.check()


def test_a_period_whose_staged_files_are_lost_stays_released(caplog):
    caplog.set_level(logging.WARNING, "dpset_beam")
    feed = Feed()
    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
        patch.setattr(TimelineFolder, "_place", lambda *_: kill())
        feed.release(0, 0)
    shutil.rmtree(feed.root / ".feed.staging")
    feed.release(0, 1)
    assert feed.manifest.periods() == [DAYS[1]]
    assert "counts as released and dropped" in caplog.text
