import csv
import io
import json
import os

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.reading import write_table
from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError
from dpset_beam._filesystem.publishing import new_job
from dpset_beam._outputs import (
    ORDER_KEY,
    Destination,
    render,
)
from dpset_beam._transforms.graph import context
from dpset_beam._transforms.io.write_table import WriteTable
from tests.emulators import on
from tests.support import meanwhile, pipeline

SCHEMA = pa.schema({"user": pa.large_string(), "item": pa.large_string(), "member": pa.bool_()})
ANSWERS = pa.table([["007", "b", None], ["x", 'y,"z"', "é"], [True, False, None]], SCHEMA)
CSV = 'user,item,member\n007,x,true\nb,"y,""z""",false\n,é,\n'


def contents(path):
    if path.suffix == ".csv":
        return path.read_text()
    if path.suffix == ".jsonl":
        return [json.loads(line) for line in path.read_text().splitlines()]
    return pq.read_table(path).to_pylist()


@pytest.mark.parametrize("name", ["out.csv", "out.jsonl", "out.parquet", "out"])
def test_both_writers_keep_the_order_and_leave_only_the_table(tmp_path, name):
    batches = [
        ANSWERS.to_batches()[0].slice(row, 1).replace_schema_metadata({ORDER_KEY: bytes([row])})
        for row in (2, 0, 1)
    ]
    write_table(ANSWERS, tmp_path / "plain" / name)
    with pipeline() as job:
        job | beam.Create(batches) | WriteTable(tmp_path / "beam" / name, SCHEMA)
    for folder in tmp_path / "plain", tmp_path / "beam":
        assert contents(folder / name) == (CSV if name == "out.csv" else ANSWERS.to_pylist())
        assert os.listdir(folder) == [name]
        assert {path.name for path in folder.rglob(".*")} <= {".dpset-result.json"}


def test_no_rows_give_a_valid_table(tmp_path):
    with pipeline() as job:
        nothing = job | beam.Create([]).with_output_types(pa.RecordBatch)
        for name in "out.csv", "out.jsonl", "out.parquet", "out":
            nothing | name >> WriteTable(tmp_path / name, SCHEMA)
    assert contents(tmp_path / "out.csv") == "user,item,member\n"
    assert contents(tmp_path / "out.jsonl") == []
    for name in "out.parquet", "out":
        assert pq.read_table(tmp_path / name) == SCHEMA.empty_table()


def test_formulas_stay_text_unless_raw(tmp_path):
    formulas = ["=1+1", "+49123", "-1+2", "@a", "\ta", " =1", "'=1", "\uff1d1", "-"]
    harmless = ["-42", "-1.5", "a=b", "'tis"]
    table = pa.table({"item": formulas + harmless, "count": [-1.5] * 13})
    for raw, prefix in (False, "'"), (True, ""):
        write_table(table, tmp_path / "out.csv", raw=raw)
        rows = list(csv.reader(io.StringIO(contents(tmp_path / "out.csv"))))[1:]
        assert rows == [[item, "-1.5"] for item in [prefix + f for f in formulas] + harmless]
    write_table(table, tmp_path / "out.jsonl")
    assert contents(tmp_path / "out.jsonl") == table.to_pylist()


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.none() | st.text() | st.text('",;\r\n\\\0a'), min_size=1), st.integers(0, 3))
@pytest.mark.slow
def test_any_text_survives(texts, skip):
    batch = pa.record_batch({"a": texts, "b": texts}, pa.schema(dict.fromkeys("ab", pa.string())))
    batch, texts = batch[skip:], texts[skip:]
    lines = io.StringIO(bytes(render.csv_lines(batch, raw=True)).decode(), newline="")
    assert list(csv.reader(lines)) == [[text or ""] * 2 for text in texts]
    assert list(map(json.loads, bytes(render.json_lines(batch)).splitlines())) == batch.to_pylist()


def test_floats_lists_and_metadata(tmp_path):
    vectors = pa.array([[1, 0], [0, 1]], pa.list_(pa.int8(), 2))
    table = pa.table({"x": [1e-7, float("inf")], "v": vectors}, metadata={"items": "[1, 2]"})
    for name in "out.parquet", "out":
        write_table(table, tmp_path / name)
        assert pq.read_table(tmp_path / name) == table
        assert pq.read_table(tmp_path / name).schema.metadata == {b"items": b"[1, 2]"}
    write_table(table, tmp_path / "out.jsonl")
    assert contents(tmp_path / "out.jsonl") == [{"x": 1e-7, "v": [1, 0]}, {"x": None, "v": [0, 1]}]


def test_binary_items_need_parquet(tmp_path):
    schema = pa.schema({"item": pa.large_string()})
    batches = [pa.record_batch({"item": [item]}) for item in ("a", b"\xff")]
    parquet = Destination.at(tmp_path / "out.parquet", schema)
    with parquet.writing() as write:
        list(map(write, batches))
    assert sorted(pq.read_table(parquet.path)["item"].to_pylist()) == [b"a", b"\xff"]
    with pytest.raises(DpsetError, match=r"write a \.parquet file"):
        write_table(pa.table(batches[1]), tmp_path / "out.csv")
    assert os.listdir(tmp_path) == ["out.parquet"]


def test_new_shards_replace_ours_and_no_other_file(tmp_path):
    for name in "dpset-00000-of-00002.parquet", "dpset-00001-of-00002.parquet":
        pq.write_table(ANSWERS, tmp_path / name)  # As the first release wrote them.
    (tmp_path / "part-00000-of-00001.parquet").write_text("someone else's")
    destination = Destination.at(tmp_path, SCHEMA)
    run = destination.target.start(new_job())
    shards = [destination.stage(run, ANSWERS.to_batches()[0])]
    destination.stage(run, ANSWERS.to_batches()[0])  # From an attempt that the runner gave up on.
    for _ in range(2):
        destination.commit(run, shards)
    _, ours, theirs = sorted(tmp_path.iterdir())
    assert (ours.name, pq.read_table(ours)) == ("dpset-2-00000-of-00001.parquet", ANSWERS)
    assert theirs.read_text() == "someone else's"


def test_a_failed_job_leaves_the_old_file(tmp_path):
    def fail_after_one(_):
        yield ANSWERS.to_batches()[0]
        raise RuntimeError("out of luck")

    (path := tmp_path / "out.csv").write_text("old")
    job = pipeline()
    job | beam.Create([0]) | beam.FlatMap(fail_after_one) | WriteTable(path, SCHEMA)
    with pytest.raises(RuntimeError, match="out of luck"):
        job.run()
    context.of(job).discard_staged()
    assert (os.listdir(tmp_path), path.read_text()) == (["out.csv"], "old")


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (path := tmp_path / "out.csv").touch(0o600)
    write_table(ANSWERS, path)
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("out.xlsx", r"cannot write \.xlsx files"),
        ("out.csv.gz", r"cannot write \.gz files"),
        ("folder.csv", "is a directory"),
        ("file", "is not a directory"),
        ("file/out.csv", "is not a directory"),
    ],
)
def test_bad_paths_are_refused_early(tmp_path, name, expected):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(DpsetError, match=expected):
        Destination.at(tmp_path / name, ANSWERS.schema).target.check()
    Destination.at(f"{tmp_path}/out.xlsx/", ANSWERS.schema).target.check()


@pytest.mark.parametrize("flag", ["--runtime_type_check", "--direct_runner_bundle_repeat=1"])
@pytest.mark.slow
def test_options_that_change_how_steps_run(tmp_path, flag):
    for _ in range(2):
        with pipeline(flag) as job:
            batches = job | beam.Create(ANSWERS.to_batches())
            for name in "out.csv", "out":
                batches | name >> WriteTable(tmp_path / name, SCHEMA)
    assert (contents(tmp_path / "out.csv"), pq.read_table(tmp_path / "out")) == (CSV, ANSWERS)
    assert not list(tmp_path.rglob("*unfinished"))


def test_one_decode_never_takes_an_old_shard_for_its_own(tmp_path):
    write_table(ANSWERS, tmp_path)
    destination = Destination.at(tmp_path, SCHEMA)
    run = destination.target.start(new_job())
    shards = [destination.stage(run, ANSWERS.to_batches()[0][:1])]
    destination.target.discard(new_job())  # Another decode fails, and cleans up after itself.
    destination.commit(run, shards)
    assert pq.read_table(tmp_path) == ANSWERS[:1]

    run = destination.target.start(new_job())
    shards = [destination.stage(run, ANSWERS.to_batches()[0][:2])]
    run.staging.discard()
    with pytest.raises(DpsetError, match="are gone"):
        destination.commit(run, shards)
    assert pq.read_table(tmp_path) == ANSWERS[:1]


def test_a_slower_attempt_at_one_commit_deletes_no_shard(tmp_path, monkeypatch):
    destination = Destination.at(tmp_path, SCHEMA)
    run = destination.target.start(new_job())
    shards = [destination.stage(run, batch) for batch in ANSWERS.to_batches(1)]
    with meanwhile(monkeypatch, "create_new", lambda: destination.commit(run, shards)):
        destination.commit(run, shards)
    assert sorted(pq.read_table(tmp_path)["item"].to_pylist()) == ["x", 'y,"z"', "é"]


@pytest.mark.parametrize("name", ["out.csv", "out"])
def test_a_shard_that_was_altered_is_not_published(tmp_path, name):
    destination = Destination.at(tmp_path / name, SCHEMA)
    run = destination.target.start(new_job())
    shard = destination.stage(run, ANSWERS.to_batches()[0])
    _filesystem.write(shard.file.path, _filesystem.read(shard.file.path).replace(b"007", b"008"))
    with pytest.raises(DpsetError, match="not the file that was written"):
        destination.commit(run, [shard])
    assert not {"out.csv", ".dpset-result.json"} & {path.name for path in tmp_path.rglob("*")}


@on("s3", "gs")
@pytest.mark.parametrize("table", [ANSWERS, SCHEMA.empty_table()], ids=["rows", "no rows"])
def test_object_stores(root, table):
    with pipeline() as job:
        batches = job | beam.Create(table.to_batches()).with_output_types(pa.RecordBatch)
        for name in "out.jsonl", "out.parquet", "run[1]/":
            batches | name >> WriteTable(f"{root}/{name}", SCHEMA)
    found = {name: _filesystem.read(f"{root}/{name}") for name in _filesystem.sizes(root)}
    assert list(map(json.loads, found.pop("out.jsonl").splitlines())) == table.to_pylist()
    del found["run[1]/.dpset-result.json"]
    assert sorted(found) == ["out.parquet", "run[1]/dpset-00000-of-00001.parquet"]
    assert all(pq.read_table(pa.BufferReader(data)) == table for data in found.values())
