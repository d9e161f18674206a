"""Every feature against every other: random lives of one store, held against a model.

The model is a dictionary of sets and a sum of ε. At this ε answers are exact, but for the rare
false yes of a plan with 16 bits.
"""

import contextlib
import io
import json
import logging
import os
import pickle
import random
import shutil
import tempfile
import types
from pathlib import Path

import apache_beam as beam
import cloudpickle
import pyarrow.csv
import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from dpset_beam import (
    DecodeQueries,
    DpsetError,
    EncodeSets,
    Plan,
    ReadEncodings,
    ReadPairs,
    Store,
    WriteEncodings,
    encode,
    encode_table,
    remove_users,
)
from dpset_beam._cli import main
from dpset_beam._mechanisms import noise
from dpset_beam._release import ledger
from tests.support import KEY, pipeline, run

pytestmark = pytest.mark.slow

EPSILON = 20
USERS, ITEMS = ["ada", "bo", "cy", "di"], ["tea", "jam", "oil"]
QUERIES = [(user, item) for user in USERS for item in ITEMS]
PLANS = [{}, {"max_items": 3}, {"within": 0.05}, {"within": 0.05, "pools": 3}]


def dpset(*words, **flags):
    """What the command prints. It raises where the command fails."""
    flags = {name.replace("_", "-"): value for name, value in flags.items() if value}
    given = [f"--{name}" if value is True else f"--{name}={value}" for name, value in flags.items()]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if main([*map(str, words), *given]):
            raise DpsetError("the command failed")
    return printed.getvalue()


def write_csv(path, header, rows):
    path.write_text("".join(f"{','.join(row)}\n" for row in [header, *rows]))
    return path


def list_file(path, users):
    return users and write_csv(path, ["user"], [[user] for user in users])


def by_command(rows, store, plan, key, users, exclude_users, **options):
    flags = plan | options | {"key_file": key, "users": list_file(store.with_name("in.csv"), users)}
    flags["exclude_users"] = list_file(store.with_name("out.csv"), exclude_users)
    dpset("encode", rows, output=store, epsilon=EPSILON, **flags)


def by_pipeline(rows, store, plan, overwrite, append, skip_existing=False, **options):
    with pipeline() as p:
        records = p | ReadPairs(str(rows)) | EncodeSets(Plan(EPSILON, **plan), **options)
        _ = records | WriteEncodings(
            store, overwrite=overwrite, append=append, skip_existing=skip_existing
        )


def by_table(rows, store, plan, **options):
    encode_table(pyarrow.csv.read_csv(rows), Plan(EPSILON, **plan), store, **options)


class Life(RuleBasedStateMachine):
    entry_points = (by_table, by_command, by_pipeline)

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.path, self.ledger = self.folder / "store", self.folder / "ledger"
        self.key_file = self.folder / "master.key"
        self.key_file.write_text(KEY.hex())
        self.sets, self.is_pooled, self.key = None, False, None
        self.spent, self.budget, self.has_owner = 0, None, False
        self.last_job = None  # That which made the store, unless it was an append.
        self.readers = []

    def teardown(self):
        shutil.rmtree(self.folder)

    @initialize(data=st.data(), has_owner=st.sampled_from([False, False, True]))
    def begin(self, data, has_owner):
        if has_owner:
            self.has_owner, self.budget = True, 2 * EPSILON
            dpset("ledger", self.ledger, create=True, budget=self.budget)
        self.release(data, "new")
        self.open(0)

    @rule(data=st.data(), mode=st.sampled_from(["append", "overwrite", "new"]))
    def release(self, data, mode):
        entry = data.draw(st.sampled_from(self.entry_points))
        plan = data.draw(st.sampled_from(PLANS))
        pairs = data.draw(st.lists(st.sampled_from(QUERIES), min_size=1, max_size=6))
        roster = data.draw(st.none() | st.sets(st.sampled_from(USERS)))
        roster = None if roster is None else sorted({*roster, pairs[0][0]})
        excluded = data.draw(st.sets(st.sampled_from(USERS), max_size=2)) - {pairs[0][0]}
        switches_key = data.draw(st.sampled_from([False, False, True]))
        key = self.key if not switches_key else None if self.key else self.key_file
        budget = data.draw(st.sampled_from([None, 1, 2, 3, 9]))
        budget = budget and budget * EPSILON
        is_charged, is_pooled = bool(budget or self.budget), "pools" in plan

        is_valid = not (is_pooled and roster) and (mode == "new") == (self.sets is None)
        is_valid |= mode == "overwrite" and not (is_pooled and roster)
        if mode == "append" and (is_pooled or self.is_pooled or key != self.key):
            is_valid = False
        if not is_valid:
            budget, is_charged = None, False  # Which refusal comes first is no promise.
        limit = budget or self.budget
        limit = min(limit, self.budget) if self.has_owner else limit
        is_affordable = not is_charged or self.spent + EPSILON <= limit

        rows = write_csv(self.folder / "rows.csv", ["user", "item"], pairs)
        options = {"key": key, "users": roster, "ledger": self.ledger if is_charged else None}
        options |= {"budget": budget, "append": mode == "append", "overwrite": mode == "overwrite"}
        options["exclude_users"] = sorted(excluded) or None
        succeeds = is_valid and is_affordable
        with contextlib.nullcontext() if succeeds else pytest.raises(DpsetError):
            entry(rows, self.path, plan, **options)
        owners = set(roster or [user for user, _ in pairs]) - excluded
        if is_charged:
            # An append that adds no user is refunded, unless its records may have gone elsewhere.
            is_idle = mode == "append" and self.sets.keys() >= owners
            stays_charged = succeeds and (entry is by_pipeline or not is_idle)
            # A lower budget holds at once, and a higher one only with a release.
            if not self.has_owner:
                self.budget = limit if stays_charged else min(limit, self.budget or limit)
            self.spent += EPSILON * stays_charged
        if succeeds:
            sets = {owner: {item for user, item in pairs if user == owner} for owner in owners}
            self.sets = sets | self.sets if mode == "append" else sets
            self.readers = self.readers if key == self.key else []
            self.is_pooled, self.key = is_pooled, key
            self.last_job = None if mode == "append" else (plan, options | {"overwrite": False})

    @precondition(lambda self: self.last_job)
    @rule(data=st.data(), has_other_plan=st.booleans())
    def retry(self, data, has_other_plan):
        """Whatever its rows, a retry changes neither the store nor the ledger."""
        entry, (plan, options) = data.draw(st.sampled_from(self.entry_points)), self.last_job
        plan = {"pools": 7, "within": 0.05} if has_other_plan else plan
        rows, before = write_csv(self.folder / "rows.csv", ["user", "item"], QUERIES), self.files()
        with pytest.raises(DpsetError) if has_other_plan else contextlib.nullcontext():
            entry(rows, self.path, plan, skip_existing=True, **options)
        assert self.files() == before, "the retry"

    @precondition(lambda self: self.has_owner)
    @rule(releases=st.integers(1, 9))
    def approve(self, releases):
        self.budget = releases * EPSILON
        dpset("ledger", self.ledger, set_budget=self.budget)

    @precondition(lambda self: self.sets is not None and by_command in self.entry_points)
    @rule(pairs=st.lists(st.sampled_from(QUERIES), min_size=1, max_size=4), append=st.booleans())
    def collect(self, pairs, append):
        """Devices' uploads, each sent twice and once under another's name, cost no ledger."""
        sets = {owner: {item for user, item in pairs if user == owner} for owner, _ in pairs}
        uploads = []
        for user, items in sets.items():
            record = encode(sorted(items), Plan(EPSILON), user=user, key=self.key)
            uploads += [(name, record.SerializeToString().hex()) for name in (user, user, "eve")]
        listed = write_csv(self.folder / "uploads.csv", ["user", "encoding"], uploads)
        flags = {"key_file": self.key, "append": append, "overwrite": not append}
        with pytest.raises(DpsetError) if append and self.is_pooled else contextlib.nullcontext():
            dpset("collect", listed, output=self.path, epsilon=EPSILON, **flags)
            self.sets = sets | self.sets if append else sets
            self.is_pooled, self.last_job = False, None

    @precondition(lambda self: len(self.readers) > 1)
    @rule()
    def close(self):
        (store := self.readers.pop()).close()
        with pytest.raises(DpsetError, match="closed"):
            store.contains(*QUERIES[0])

    def files(self):
        return {file.name: file.read_bytes() for file in self.path.glob("part-*")}

    @precondition(lambda self: self.sets is not None)
    @rule(users=st.lists(st.sampled_from(USERS), min_size=1, max_size=3), by_name=st.booleans())
    def erase(self, users, by_name):
        listed = write_csv(self.folder / "erase.csv", ["user"], [[user] for user in users])
        with pytest.raises(DpsetError) if self.is_pooled else contextlib.nullcontext():
            remove_users(self.path, users) if by_name else dpset("remove", self.path, users=listed)
            self.sets = {user: items for user, items in self.sets.items() if user not in users}

    @rule(cache_bytes=st.sampled_from([0, 2**30]))
    def open(self, cache_bytes):
        if self.sets is not None:
            options = {"key": self.key, "cache_bytes": cache_bytes, "refresh_seconds": 0}
            self.readers = [*self.readers[-2:], Store(self.path, **options)]

    @precondition(lambda self: self.readers)
    @rule(library=st.sampled_from([pickle, cloudpickle]))
    def travel(self, library):
        pickled = library.dumps(self.readers[-1])
        assert KEY not in pickled, "a pickle holds the key"
        self.readers.append(pickle.loads(pickled))

    @precondition(lambda self: self.sets and by_pipeline in self.entry_points)
    @rule(framing=st.sampled_from([None, "delimited", "tfrecord"]))
    def join(self, framing):
        """Through the store's path, or the records of an export."""
        if framing:
            export = self.folder / f"export.{framing}"
            export.unlink(missing_ok=True)
            dpset("export", self.path, format=framing, output=export)

        def build(p):
            records = p | ReadEncodings(str(export)) if framing else str(self.path)
            return p | beam.Create(QUERIES) | DecodeQueries(records, key=self.key)

        answers = {(user, item): member for user, item, member in run(build)[0]}
        self.check([answers[query] for query in QUERIES])

    @invariant()
    def open_stores_follow_the_model(self):
        for store in self.readers:
            answers = [store.contains(*query) for query in QUERIES]
            assert answers == store.decode(*zip(*QUERIES, strict=True)).to_pylist()
            self.check(answers)
            for users, rows in store.feature_batches(ITEMS, users=USERS, batch_size=3, threads=2):
                assert rows.tolist() == [[store.contains(u, i) for i in ITEMS] for u in users]
            assert self.is_pooled or sorted(store.users().to_pylist()) == sorted(self.sets)

    @invariant()
    def the_ledger_follows_the_model(self):
        if self.budget:
            stated = json.loads(dpset("ledger", self.ledger, json=True))
            assert (stated["spent"], stated["budget"]) == (self.spent, self.budget), "the ledger"

    def check(self, answers):
        stranger = False if self.is_pooled else None
        truth = [item in self.sets[u] if u in self.sets else stranger for u, item in QUERIES]
        wrong = [pair for pair in zip(answers, truth, strict=True) if pair[0] != pair[1]]
        assert wrong in ([], [(True, False)]), "the answers"


class QuickLife(Life):
    entry_points = (by_table,)


def live(life, examples):
    options = settings(
        max_examples=examples,
        stateful_step_count=12,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
        report_multiple_bugs=False,
    )
    run_state_machine_as_test(seed(0)(life), settings=options)


@pytest.fixture(autouse=True)
def _seeded_and_quiet(monkeypatch, caplog):
    monkeypatch.setattr(noise, "os", types.SimpleNamespace(urandom=random.Random(0).randbytes))
    caplog.set_level(logging.ERROR, "dpset_beam")


def test_a_store_follows_the_model():
    live(Life, int(os.environ.get("DPSET_LIVES", 5)))
    live(QuickLife, 40)


def test_a_store_that_never_looks_again_is_caught(monkeypatch):
    opened = Store.__init__
    stale = {"refresh_seconds": 3600}
    monkeypatch.setattr(Store, "__init__", lambda *a, **options: opened(*a, **options | stale))
    with pytest.raises(AssertionError):
        live(QuickLife, 40)


def test_a_pickle_with_the_key_is_caught(monkeypatch):
    state = Store.__getstate__
    monkeypatch.setattr(Store, "__getstate__", lambda store: state(store) | {"_key": KEY})
    with pytest.raises(AssertionError, match="holds the key"):
        live(QuickLife, 40)


def test_a_retry_that_releases_again_is_caught(monkeypatch):
    def careless(rows, store, plan, skip_existing=False, overwrite=False, **options):
        options |= {"ledger": None, "budget": None} if skip_existing else {}
        by_table(rows, store, plan, overwrite=overwrite or skip_existing, **options)

    monkeypatch.setattr(QuickLife, "entry_points", (careless,))
    with pytest.raises((AssertionError, pytest.fail.Exception), match=r"the retry|DID NOT RAISE"):
        live(QuickLife, 40)


def test_a_forgotten_lower_budget_is_caught(monkeypatch):
    monkeypatch.setattr(ledger.Account, "_noting_budget", lambda _: contextlib.nullcontext())
    with pytest.raises(AssertionError, match="the ledger"):
        live(QuickLife, 40)
