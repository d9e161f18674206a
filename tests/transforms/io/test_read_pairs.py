"""The transform."""

import inspect
import json
import threading

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.metrics import MetricsFilter
from apache_beam.testing.util import assert_that, equal_to

from dpset_beam import DpsetError, EncodeSets, WriteEncodings, _filesystem
from dpset_beam._inputs import InputFormat, RowCounts, layout
from dpset_beam._inputs.options import PAIR
from dpset_beam._transforms.graph import context
from dpset_beam._transforms.io.read_pairs import ReadPairs
from dpset_beam._transforms.io.write_table import WriteTable
from tests.inputs.reading import final_splits, pairs, rows_of, save
from tests.support import SURE, pipeline

SCHEMA = pa.schema(dict.fromkeys(PAIR, pa.large_string()))
ROWS = "".join(f'{n},"item, {n}"\r\n' for n in range(1000))
TWO_WORKERS = "--direct_num_workers=2", "--direct_running_mode=in_memory"


@pytest.fixture(autouse=True)
def _small_splits(monkeypatch):
    monkeypatch.setattr(layout, "SPLIT_BYTES", 2000)
    monkeypatch.setattr(layout, "SPLIT_ROWS", 100)


def test_text_is_cut_only_where_that_is_safe(tmp_path):
    assert len(final_splits(save(tmp_path, "user,item\n" + ROWS))) == 8
    # Read from its middle, this one item would pass for rows.
    path = save(tmp_path, 'user,item\nu,"' + "a,b\n" * 4000 + '"\n')
    assert len(final_splits(path)) == 1


def test_many_files_keep_their_order_and_are_counted(tmp_path):
    save(tmp_path, "user,item\n" + ROWS + "bad\nmissing,\n" + ROWS + "bad\n", "in/a.csv")
    save(tmp_path, {"user": range(450), "item": range(450)}, "in/b.parquet")
    save(tmp_path, '{"user": 1, "item": [2, 3]}\n' * 300, "in/c.jsonl")
    save(tmp_path, "", "in/d.csv")
    job = pipeline(*TWO_WORKERS)
    batches = job | ReadPairs(tmp_path / "in", rejects=tmp_path / "rejects")
    assert batches.element_type is pa.RecordBatch
    batches | WriteTable(tmp_path / "out.csv", SCHEMA)
    found = job.run().metrics().query(MetricsFilter().with_namespace("dpset"))["counters"]
    counters = {counter.key.metric.name: counter.result for counter in found}
    assert counters == {"rows_read": 3050, "rows_skipped": 1, "rows_rejected": 2}
    assert pairs(tmp_path / "out.csv") == pairs(tmp_path / "in", rejects=tmp_path / "plain")
    rejects = (tmp_path / "rejects").read_text()
    assert rejects == (tmp_path / "plain").read_text()
    assert [json.loads(line)["line"] for line in rejects.splitlines()] == [1002, 2004]


@pytest.mark.parametrize(
    "content", ["user,item\n" + ROWS, dict.fromkeys(PAIR, range(999))], ids="tp"
)
def test_one_file_keeps_two_workers_busy(tmp_path, content):
    def note_thread(_):
        (tmp_path / f"thread-{threading.get_ident()}").touch()

    with pipeline(*TWO_WORKERS) as job:
        job | ReadPairs(save(tmp_path, content, "in")) | beam.Map(note_thread)
    assert len(list(tmp_path.glob("thread-*"))) == 2


def test_a_malformed_row_in_a_late_split_has_its_line(tmp_path):
    job = pipeline()
    job | ReadPairs(save(tmp_path, "Title\nuser,item\n" + ROWS + "bad\n" + ROWS))
    with pytest.raises(Exception, match=r"in\.csv, line 1003: the row has 1 field"):
        job.run()


def test_twice_in_one_pipeline(tmp_path):
    path = save(tmp_path, "user,item\na,b\nc,\n")
    with pipeline() as job:
        for name, keep_missing in ("all", True), ("whole", False):
            batches = job | f"Read {name}" >> ReadPairs(path, keep_missing=keep_missing)
            batches | f"Write {name}" >> WriteTable(tmp_path / f"{name}.csv", SCHEMA)
    assert (tmp_path / "all.csv").read_text() == "user,item\na,b\nc,\n"
    assert (tmp_path / "whole.csv").read_text() == "user,item\na,b\n"


def test_building_touches_no_input(monkeypatch):
    for name in "find", "open_read":
        monkeypatch.setattr(_filesystem, name, None)
    job = pipeline()
    job | ReadPairs("absent/*.csv")
    assert job.to_runner_api().components.transforms


@pytest.mark.parametrize(("trim", "cleaning"), [(True, "trimmed"), (False, "exact")])
@pytest.mark.slow
def test_the_output_tells_its_cleaning_and_counts(tmp_path, trim, cleaning):
    path = save(tmp_path, "user,item\na, b\nc,\nbad\n")
    with pipeline("--runtime_type_check") as job:
        batches = job | ReadPairs(path, trim=trim, rejects=tmp_path / "rejects")
        assert context.cleaning_of(batches) == cleaning
        rows = batches | beam.FlatMap(lambda batch: rows_of([batch]))
        assert_that(rows, equal_to([("a", "b" if trim else " b")]), label="rows")
        assert_that(row_counts(batches), equal_to([RowCounts(1, 1, 1, 1)]), label="counts")


def test_the_counts_wait_for_the_rejects(tmp_path):
    rejects = tmp_path / "rejects"
    with pipeline() as job:
        counts = row_counts(job | ReadPairs(save(tmp_path, "user,item\nbad\n"), rejects=rejects))
        assert_that(counts | beam.Map(lambda _: "bad" in rejects.read_text()), equal_to([True]))


def test_a_column_must_be_in_some_part(tmp_path):
    save(tmp_path, '{"user": 1}', "in/a.json")
    with pytest.raises(Exception, match="no column 'item'"), pipeline() as job:
        job | ReadPairs(tmp_path / "in")
    save(tmp_path, '{"user": 1, "item": 2}', "in/b.json")
    with pipeline() as job:
        rows = job | ReadPairs(tmp_path / "in") | beam.FlatMap(lambda batch: rows_of([batch]))
        assert_that(rows, equal_to([("1", "2")]))


def test_every_option_is_an_argument():
    assert {*vars(InputFormat())} - {"times", "label_column", "uploads"} < {
        *inspect.signature(ReadPairs).parameters
    }


def test_rejects_may_not_lie_in_the_store(tmp_path):
    rows = pipeline() | ReadPairs(save(tmp_path, "user,item"), rejects=tmp_path / "s" / "_r.jsonl")
    with pytest.raises(DpsetError, match="rejects"):
        rows | EncodeSets(SURE) | WriteEncodings(tmp_path / "s")


def row_counts(pairs):
    (source,) = context.row_sources(pairs)
    return source.reports[1] | beam.Map(
        lambda batch: RowCounts(*[*batch.to_pylist()[0].values()][:4])
    )
