"""A timeline through Flink, and through Beam YAML."""

import shutil

from dpset_beam import Timeline
from tests.runners.commands import dpset
from tests.runners.engines import ROOT
from tests.support import fits_rate

DAYS = ["2024-01-01", "2024-01-02", "2024-01-03"]


def write_events(sample, path):
    events = [(*visit, DAYS[at % 3]) for at, visit in enumerate(dict.fromkeys(sample.visits))]
    path.write_text("".join(f"{','.join(row)}\n" for row in [("user", "item", "time"), *events]))
    return events


def check(feed, events):
    day = Timeline(feed, start=DAYS[1], end=DAYS[2])
    for is_member, rate in (True, day.false_negative_rate), (False, day.false_positive_rate):
        asked = [event[:2] for event in events if (event[2] == DAYS[1]) == is_member]
        answers = day.decode(*zip(*asked, strict=True)).to_pylist()
        assert fits_rate(answers.count(not is_member), len(asked), rate)


def test_flink_adds_periods_and_a_repeat_adds_only_the_new_one(cluster, sample, tmp_path):
    events, feed = write_events(sample, tmp_path / "events.csv"), tmp_path / "feed"
    dpset("ledger", tmp_path / "ledger", "--create", "--budget=3", "--unit=event")
    encode = ["encode", tmp_path / "events.csv", f"--output={feed}", "--epsilon=3", "--pools=4"]
    encode += ["--period=day", f"--from={DAYS[0]}", f"--ledger={tmp_path / 'ledger'}", "--strict"]
    assert "Added 2 days" in dpset(*encode, f"--until={DAYS[2]}", *cluster.flags)
    assert "Added 1 day" in dpset(*encode, "--until=2024-01-04", "--keep=2", *cluster.flags)
    assert sorted(path.name for path in feed.iterdir()) == [*DAYS[1:], "_timeline.json"]
    check(feed, events)


def test_beam_yaml_adds_periods(wheel_with_extras, sample, tmp_path):
    events = write_events(sample, tmp_path / "events.csv")
    shutil.copytree(ROOT / "pipelines/yaml", tmp_path, dirs_exist_ok=True)
    launch = "python -m apache_beam.yaml.main --runner=FnApiRunner --yaml_pipeline_file"
    wheel_with_extras.run("bash", "-ec", f"{launch} timeline.yaml", cwd=tmp_path)
    check(tmp_path / "feed", events)
