"""The commands of docs/running.md, as written. test_dataflow.py has the one for Dataflow."""

import json
import shutil

import pytest

from dpset_beam import Store
from tests.doc_examples import run_shell
from tests.runners.commands import documented
from tests.runners.engines import ROOT
from tests.runners.sample import PLAN, read_answers, stored_users


@pytest.fixture
def clone(sample, tmp_path):
    (tmp_path / "pipelines").symlink_to(ROOT / "pipelines")
    shutil.copyfile(sample.visits_file, tmp_path / "visits.csv")
    shutil.copyfile(sample.queries_file, tmp_path / "queries.csv")
    return tmp_path


def test_on_one_machine(clone):
    run_shell(documented("local-store"), clone)
    answers = read_answers(clone / "local-answers.csv")
    assert {member for _, _, member in answers} == {True, False, None}


def test_flink_spreads_the_work_over_two_worker_processes(cluster, sample, clone):
    earlier = len(cluster.workers.started())
    run_shell(cluster.exports + documented("FlinkRunner"), clone)

    sample.check_store(Store(clone / "flink-store"), PLAN)
    assert len(cluster.workers.started()) >= earlier + 2
    assert max(task["parallelism"] for task in cluster.tasks()) == 2
    assert cluster.shuffle_bytes() > 16 * len(sample.visits)  # A digest for each row, at least.


def test_the_yaml_examples_meet_the_plan(wheel_with_extras, sample, clone):
    wheel_with_extras.run("bash", "-ec", documented("apache_beam.yaml"), cwd=clone)

    assert stored_users(clone / "store") == sorted(sample.users)
    shards = clone.glob("answers.jsonl-*")
    rows = [json.loads(line) for shard in shards for line in shard.read_text().splitlines()]
    sample.check_answers([(row["user"], row["item"], row["member"]) for row in rows], PLAN)
