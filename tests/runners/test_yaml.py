"""The Beam YAML examples, run as docs/running.md says."""

import json
import shutil

from tests.runners.engines import ROOT
from tests.runners.sample import PLAN, stored_users


def test_the_examples_meet_the_plan(wheel_with_extras, sample, tmp_path):
    shutil.copy(sample.visits_file, tmp_path / "visits.csv")
    shutil.copy(sample.queries_file, tmp_path / "queries.csv")
    for name in ("encode.yaml", "decode.yaml"):
        example = f"--yaml_pipeline_file={ROOT / 'pipelines' / 'yaml' / name}"
        main = ["python", "-m", "apache_beam.yaml.main"]
        wheel_with_extras.run(*main, example, "--runner=FnApiRunner", cwd=tmp_path)

    assert stored_users(tmp_path / "store") == sorted(sample.users)
    shards = tmp_path.glob("answers.jsonl-*")
    rows = [json.loads(line) for shard in shards for line in shard.read_text().splitlines()]
    sample.check_answers([(row["user"], row["item"], row["member"]) for row in rows], PLAN)
