"""A worker that dies on Flink leaves a complete store or none."""

import json

import pyarrow as pa
import pytest

from dpset_beam import Store, StoreError, read_key
from tests.runners import tripwire
from tests.runners.commands import dpset, try_dpset
from tests.runners.sample import EPSILON, PLAN, stored_users

# What a worker does to a file at each point. Numba looks for a cached kernel at its first call.
POINTS = {
    "encoding": r"^open .*/wire\._serialize\.[^/]*\.kernel$",
    "staging": r"^open .*\.staging/.*\.partial$",
    "committing": r"^os.link .*/store/_manifest\.json$",
    "published": r"^os.remove .*/store/COMMIT-IN-PROGRESS$",
}


class ReleaseFacts:
    def __init__(self, sample, key_file, folder):
        self._sample, self._key_file, self._folder = sample, key_file, folder
        self.store = folder / "output" / "store"
        self.command = ["encode", sample.visits_file, f"--output={self.store}"]
        self.command += [f"--epsilon={EPSILON}", f"--key-file={key_file}"]

    def run_with_a_death(self, cluster, point):
        marker = self._folder / "died"
        trap = tripwire.flags(cluster, POINTS[point], marker)
        done = try_dpset(*self.command, *cluster.flags, *trap)
        assert marker.exists(), done.stderr
        return done

    def check_store(self):
        self._sample.check_store(Store(self.store, key=read_key(self._key_file)), PLAN)

    def check_complete(self):
        self.check_store()
        assert stored_users(self.store) == sorted(self._sample.users)
        # A staged file that stayed behind would be a second release of its users.
        assert list(self.store.parent.iterdir()) == [self.store]


@pytest.fixture
def release(sample, key_file, tmp_path):
    return ReleaseFacts(sample, key_file, tmp_path)


@pytest.mark.parametrize("point", ["encoding", "staging"])
def test_a_job_that_restarts_ends_in_one_record_a_user(release, restarting_cluster, point):
    done = release.run_with_a_death(restarting_cluster, point)
    assert done.returncode == 0, done.stderr
    release.check_complete()


@pytest.mark.parametrize("point", ["encoding", "committing"])
def test_a_job_that_fails_leaves_no_store_and_can_be_run_again(release, cluster, point):
    assert release.run_with_a_death(cluster, point).returncode != 0
    with pytest.raises(StoreError):
        Store(release.store)
    with pytest.raises((FileNotFoundError, pa.ArrowInvalid)):
        stored_users(release.store)

    dpset(*release.command, "--overwrite")
    release.check_complete()


def test_a_restart_never_publishes_twice(release, restarting_cluster):
    """Flink restarts the encoding along with the commit, which draws new noise."""
    release.command.append("--overwrite")
    release.run_with_a_death(restarting_cluster, "published")
    assert json.loads((release.store / "_manifest.json").read_text())["generation"] == 1
    release.check_store()
