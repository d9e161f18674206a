from pathlib import Path

import apache_beam as beam
import pytest

from dpset_beam import (
    DecodeQueries,
    DpsetError,
    EncodeSets,
    ReadEncodings,
    ReadPairs,
    Store,
    WriteEncodings,
)
from tests.support import SURE, files_of, pipeline, records_of, write_store


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "visits.csv").write_text("user,item\nada,a\n")


@pytest.mark.parametrize(
    ("read", "key"),
    [
        ({"paths": "visits.csv", "rejects": "store/_r.jsonl"}, None),
        ({"paths": "store/_raw/*.csv"}, None),
        ({"paths": "visits.csv"}, "store/.key"),
    ],
)
def test_nothing_private_may_lie_in_the_store_that_a_pipeline_writes(read, key):
    with pytest.raises(DpsetError, match="lies inside"):
        _ = pipeline() | ReadPairs(**read) | EncodeSets(SURE, key=key) | WriteEncodings("store")


def test_two_sinks_may_not_write_one_store():
    records = pipeline() | ReadPairs("visits.csv") | EncodeSets(SURE)
    _ = records | "one" >> WriteEncodings("store")
    with pytest.raises(DpsetError, match="store"):
        _ = records | "two" >> WriteEncodings("./store")


@pytest.mark.parametrize(
    "use", [WriteEncodings, ReadEncodings, DecodeQueries, ReadPairs, lambda path: Store(path)]
)
def test_an_empty_path_is_refused(use):
    with pytest.raises(DpsetError, match=r"empty|missing"):
        _ = pipeline() | beam.Create([]) | use("")


def test_a_store_may_be_read_and_replaced():
    write_store(Path("store").absolute(), records_of({"ada": [], "eve": []}))
    with pipeline() as p:
        kept = p | ReadEncodings("store") | beam.Filter(lambda record: record.user == "ada")
        _ = kept | WriteEncodings("store", overwrite=True)
    assert len(Store("store")) == 1


def test_a_dry_run_of_a_pipeline_runs_none_of_it(caplog):
    before = files_of(".")
    with pipeline("--dry_run", "True") as p:
        records = p | ReadPairs("visits.csv") | EncodeSets(SURE)
        _ = records | beam.Map(str) | beam.io.WriteToText("own-sink")
        _ = records | WriteEncodings("store")
    assert files_of(".") == before
    assert "not run" in caplog.text


def test_s3_options_that_would_not_reach_the_workers_are_refused():
    p = pipeline("--direct_running_mode=multi_processing", "--s3_region_name=somewhere")
    with pytest.raises(DpsetError, match="AWS_ENDPOINT_URL"):
        _ = p | beam.Create([]) | EncodeSets(SURE)
