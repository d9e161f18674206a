"""Two writers in every order of their file operations, and killed at every point.

For two whole jobs that takes minutes, so they stall once only unless DPSET_EXHAUSTIVE is set.
"""

import functools
import itertools
import json
import math
import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dpset_beam import Store, StoreError, _filesystem
from dpset_beam._filesystem import files
from dpset_beam._filesystem.publishing import MARKER, Folder, FolderRun, staging
from dpset_beam._outputs import Destination
from dpset_beam._records.record_format import Records, serialized
from dpset_beam._release import committing, removal
from dpset_beam._release.output import Output
from dpset_beam._release.removal import remove_users
from dpset_beam._store import adding
from dpset_beam._store.manifest import ReleaseFacts
from tests.emulators import on
from tests.filesystem.publishing.interleaving import Done, Stepper, explore
from tests.support import begin_store, exists, records_of, stage_store, write_store

pytestmark = pytest.mark.slow

STALLS = math.inf if os.environ.get("DPSET_EXHAUSTIVE") else 1
# In two partitions, "a" and "d" share one, and "b" and "old" the other.
RECORDS = {record.user: record for record in records_of(dict.fromkeys(["old", *"abd"], ()))}


@pytest.fixture(autouse=True)
def _no_steps_outside_the_root(monkeypatch):
    monkeypatch.setattr(removal, "check_paths", lambda uses, **_: None)


class Stores:
    """A result is named by its users."""

    clean = 2

    def __init__(self, root):
        self.path = f"{root}/store"

    def write(self, *users, **mode):
        """Commits ready-made records, since the search replays a job and needs the same bytes."""
        output, facts = Output(self.path, **(mode or {"overwrite": True})), [ReleaseFacts()]
        records = Records.parse(serialized([RECORDS[user] for user in users]))
        writer = output.begin(facts, staging.new_job(), output.check(facts).next_generation)
        try:
            new = adding.newcomers(writer, records)
            committing.commit(writer, *adding.stage_all(writer, new), facts, [])
        finally:
            writer.run.staging.discard()

    def staged(self, user):
        writer = begin_store(self.path, overwrite=True)
        parts = stage_store(writer, [RECORDS[user]], 1)
        return lambda: writer.commit(1, parts) and None

    def look(self):
        if not _filesystem.is_file(f"{self.path}/_manifest.json"):
            return None
        return " ".join(sorted(record.user for record in Store(self.path)))


class Files:
    clean = 1

    def __init__(self, root):
        self.path = f"{root}/out.csv"
        self._destination = Destination.at(self.path, pa.schema({"user": pa.string()}))

    def write(self, user):
        with self._destination.writing() as write:
            write(pa.record_batch({"user": [user]}))

    def staged(self, user):
        run = self._destination.target.start(staging.new_job())
        shards = [self._destination.stage(run, pa.record_batch({"user": [user]}))]
        return lambda: self._destination.commit(run, shards) or run.tidy()

    def look(self):
        return _filesystem.read(self.path).decode().split()[1] if exists(self.path) else None


class Shards(Files):
    clean = 2

    def __init__(self, root):
        self.path = f"{root}/out"
        self._destination = Destination.at(self.path, pa.schema({"user": pa.string()}))

    def look(self):
        if not _filesystem.is_file(manifest := f"{self.path}/.dpset-result.json"):
            return None
        (name,) = json.loads(_filesystem.read(manifest))["sha256"]
        data = pa.BufferReader(_filesystem.read(f"{self.path}/{name}"))
        return pq.ParquetFile(data).read(use_threads=False)["user"][0].as_py()


def visible(moment):
    names = [path for path, data in moment.files if data is not None and "/." not in path]
    return [os.path.basename(name) for name in names]


def check(root, target, writers, results, stalls=math.inf):
    """`results` holds what each writer publishes."""

    def check_moment(moment):
        later = moment.shown[1:]
        assert set(later) <= set(results), "a reader saw a result that nobody wrote"
        assert len(set(moment.shown)) == len(moment.shown), "an older result came back"
        winners = {r for r, end in zip(results, moment.ends, strict=True) if end and end.succeeded}
        assert winners <= set(later), "a job reported success, and its result was never there"
        if all(moment.ends):
            assert moment.shown[-1] in winners, "the result is not that of a job that succeeded"
            assert MARKER not in visible(moment)
        if any(moment.ends) and MARKER not in visible(moment):
            tables = [name for name in visible(moment) if not name.startswith("_")]
            assert len(tables) == (moment.shown[-1] is not None), "a plain reader sees a mixture"

    moments, disk = explore(root, writers, target.look, check_moment, stalls)
    assert {moment.shown[-1] for moment in moments if all(moment.ends)} == set(results)
    check_recovery(root, target, moments, disk)


def check_recovery(root, target, moments, disk):
    """Whatever a kill has left, the next job succeeds, and leaves nothing else behind."""
    with Stepper():
        for state in {moment.files for moment in moments}:
            disk.restore(state)
            target.write("d")
            assert len([path for path, data in disk.note() if data is not None]) == target.clean


def two_jobs(root, kind, old, stalls=STALLS):
    target = kind(root)
    if old:
        target.write("old")
    check(root, target, [functools.partial(target.write, user) for user in "ab"], "ab", stalls)


@pytest.mark.parametrize(
    ("kind", "old"), [(Stores, True), (Stores, False), (Shards, True), (Files, True)]
)
def test_two_jobs(tmp_path, kind, old):
    two_jobs(tmp_path, kind, old)


def test_two_jobs_that_stage_inside_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(os.path, "ismount", lambda path: True)
    two_jobs(tmp_path, Stores, True)


@pytest.mark.parametrize("kind", [Stores, Shards, Files])
def test_one_commit_twice_at_once(tmp_path, kind):
    (target := kind(tmp_path)).write("old")
    commit = target.staged("a")
    check(tmp_path, target, [commit, commit], "aa")


@pytest.mark.parametrize("kind", [Stores, Shards, Files])
def test_a_slow_second_attempt_against_the_first_and_a_later_job(tmp_path, kind):
    (target := kind(tmp_path)).write("old")
    commit = target.staged("a")

    def check_moment(moment):
        assert moment.shown == ("old", "a", "b")[: len(moment.shown)]
        if moment.ends[1] and moment.ends[1].succeeded:
            assert moment.shown[-1] == "b"
            assert len(set(visible(moment)) - {MARKER, "_manifest.json"}) == 1

    writers = [commit, lambda: commit() or target.write("b")]
    moments, disk = explore(tmp_path, writers, target.look, check_moment, STALLS)
    assert ("old", "a", "b") in {moment.shown for moment in moments}
    check_recovery(tmp_path, target, moments, disk)


def test_an_append_against_an_erasure(tmp_path):
    target = Stores(tmp_path)
    write_store(target.path, [RECORDS["old"], RECORDS["a"]], partitions=2)
    writers = [lambda: target.write("b", append=True), lambda: remove_users(target.path, ["old"])]

    def check_moment(moment):
        appended, erased = (end and end.succeeded for end in moment.ends)
        users = moment.shown[-1].split()
        assert "a" in users
        assert "b" in users or not appended
        assert "old" not in users or not erased
        if all(moment.ends):
            assert erased
            assert (
                len([path for path, data in moment.files if data and ".dpset-claim" not in path])
                == 3
            )

    moments, _ = explore(tmp_path, writers, target.look, check_moment, STALLS)
    assert {moment.shown[-1] for moment in moments if all(moment.ends)} == {"a", "a b"}


BREAKAGES = {
    "a switch without a condition": lambda patch: patch.setattr(
        FolderRun, "_switch", lambda run, data, _: files.write(run.folder.manifest_path, data)
    ),
    "a sweep that fences nobody": lambda patch: patch.setattr(Folder, "staged_runs", lambda _: []),
    "a sweep that takes the newer files too": lambda patch: patch.setattr(
        Folder, "_claimed", lambda self, names, _: list(filter(self.generation_of, names))
    ),
}


@pytest.mark.parametrize("breakage", BREAKAGES)
def test_the_search_catches_a_broken_protocol(tmp_path, monkeypatch, breakage):
    BREAKAGES[breakage](monkeypatch)
    with pytest.raises((AssertionError, StoreError, FileNotFoundError)):
        two_jobs(tmp_path, Shards, True, stalls=1)


@on("s3", "gs")
@pytest.mark.parametrize("kind", [Stores, Shards, Files])
def test_a_job_that_stalls_or_dies_at_each_point_while_another_runs(root, kind):
    with Stepper() as stepper:
        for point in itertools.count(0, 1 if math.isinf(STALLS) else 7):
            target = kind(folder := f"{root}/{point}")
            target.write("old")
            first, past = functools.partial(target.write, "a"), []
            had_ended = isinstance(stepper.advance(0, first, past, point), Done)
            target.write("b")
            # This is all that there is if the first job was killed.
            assert (target.look(), count_files(folder)) == ("b", target.clean)
            end = stepper.advance(0, first, past)
            assert target.look() == "b" or (target.look(), end.succeeded) == ("a", True)
            assert count_files(folder) == target.clean
            if had_ended:
                break


def count_files(folder):
    return len([name for name in _filesystem.sizes(folder) if ".dpset-claim" not in name])
