"""docs/release/running.md, as written. Its commands for S3, Kafka and Dataflow have own files."""

import json
import shutil

import pytest

from dpset_beam import Store
from tests.doc_examples import run_shell
from tests.runners.commands import as_a_reader, documented, run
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


def test_flink_spreads_the_work_over_two_task_managers(cluster, sample, clone):
    run("bash", "-euc", documented("FlinkRunner"), cwd=clone, **as_a_reader(**cluster.variables))

    sample.check_store(Store(clone / "flink-store"), PLAN)
    assert [count > 0 for count in cluster.records_read()] == [True, True]
    assert cluster.shuffle_bytes() > 16 * len(sample.visits)  # A digest for each row, at least.


def test_the_yaml_examples_meet_the_plan(wheel_with_extras, sample, clone):
    wheel_with_extras.run("bash", "-ec", documented("apache_beam.yaml"), cwd=clone)

    assert stored_users(clone / "store") == sorted(sample.users)
    shards = clone.glob("answers.jsonl-*")
    rows = [json.loads(line) for shard in shards for line in shard.read_text().splitlines()]
    sample.check_answers([(row["user"], row["item"], row["member"]) for row in rows], PLAN)
