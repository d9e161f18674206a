"""`skip_existing`: a retry neither spends nor publishes a second time."""

import contextlib
import itertools
import os
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.portability.api import beam_runner_api_pb2

from dpset_beam import (
    DpsetError,
    EncodeSets,
    Plan,
    ReadPairs,
    Store,
    WriteEncodings,
    _filesystem,
    encode_table,
)
from dpset_beam._errors import BudgetError
from dpset_beam._filesystem import files
from dpset_beam._release import ledger
from dpset_beam._release.ledger import owner
from tests.emulators import on
from tests.release.entry_points import refusal, table, through
from tests.support import files_of, pipeline

PAYING = {"epsilon": 3, "ledger": "ledger", "budget": 3, "skip_existing": True}


@pytest.fixture(autouse=True)
def rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text("user,item\nann,tea\nbob,jam\n")
    Path("roster.csv").write_text("user\nann\nbob\n")


def spent(folder="ledger"):
    return ledger.spent(ledger.read(_filesystem.absolute(folder)))


@through()
def test_a_retry_changes_nothing_though_the_budget_is_spent(release):
    release("in.csv", "store", strict=True, **PAYING)
    before = files_of(".")
    release("in.csv", "store", strict=True, **PAYING)
    assert files_of(".") == before
    assert "would pass the budget" in refusal(release, "in.csv", "other", **PAYING)
    fault = refusal(release, "in.csv", "store")
    assert fault.index("`skip_existing=True`") < fault.index("`overwrite=True`")
    assert "`epsilon=` (3.0 there, 2.0 here)" in refusal(
        release, "in.csv", "store", **PAYING | {"epsilon": 2}
    )


def test_other_options_are_named(key_file):
    table("in.csv", "store", key=key_file)
    Path("other.key").write_text("ab" * 32)
    others = {
        "`max_items=` (0 there, 5 here)": {"max_items": 5},
        "`users=` (no there, yes here)": {"users": "roster.csv"},
        "`ledger=` (no there, yes here)": {"ledger": "ledger"},
        "`key=` (yes there, no here)": {"key": None},
        "another master key": {"key": "other.key"},
        "`bits=`": {"bits": 3},
        "choose one": {"overwrite": True},
    }
    for fault, options in others.items():
        assert fault in refusal(
            table, "in.csv", "store", skip_existing=True, **{"key": key_file} | options
        )


def test_a_damaged_store_is_not_skipped():
    table("in.csv", "store")
    next(Path("store").glob("part-*")).unlink()
    assert "is missing" in refusal(table, "in.csv", "store", skip_existing=True)


def encoded(p, label="Encode", **options):
    rows = p | f"Read for {label}" >> ReadPairs("in.csv")
    return rows | label >> EncodeSets(Plan(1), ledger="ledger", **options)


def test_a_skipped_pipeline_reads_nothing_and_emits_the_path():
    for _ in range(2):
        with pipeline() as p:
            path = encoded(p, users=["ann"], strict=True) | WriteEncodings(
                "store", skip_existing=True
            )
            _ = path | beam.Map(lambda store: Path("seen").write_text(store))
        assert (spent(), Path("seen").read_text()) == (1, os.path.abspath("store"))
        Path("in.csv").unlink(missing_ok=True)
        Path("seen").unlink()


def test_records_that_have_another_sink_are_made_and_charged():
    table("in.csv", "store", epsilon=1, ledger="ledger")
    with pipeline() as p:
        records = encoded(p)
        _ = records | WriteEncodings("store", skip_existing=True)
        _ = records | beam.Map(lambda record: Path(record.user).touch())
    assert (spent(), Path("ann").exists()) == (2, True)


def test_of_two_releases_only_the_missing_one_is_charged():
    for names in ["one"], ["one", "two"]:
        with pipeline() as p:
            for name in names:
                write = f"Write {name}" >> WriteEncodings(name, skip_existing=True)
                _ = encoded(p, name, budget=2) | write
    assert (spent(), len(Store("one")), len(Store("two"))) == (2, 2, 2)


def test_a_saved_job_cannot_skip():
    p = beam.Pipeline(argv=["--runner=FlinkRunner", "--output_executable_path=job.jar"])
    with pytest.raises(DpsetError, match="a saved job"):
        _ = encoded(p) | WriteEncodings("store", skip_existing=True)


@pytest.mark.parametrize("second", ["ledger", "other"])
def test_a_launch_pays_for_both_releases_or_for_neither(second):
    template = pipeline()
    rows = template | beam.Create([("ann", "tea")])
    _ = rows | "One" >> EncodeSets(Plan(1), ledger="ledger", budget=2)
    _ = rows | "Two" >> EncodeSets(Plan(1), ledger=second, budget=2)
    ledger.account("ledger", None, Plan(0.25)).charge()
    ledger.account(second, None, Plan(1.25 if second == "other" else 0.25)).charge()
    before = files_of(".")
    graph = beam_runner_api_pb2.Pipeline.FromString(template.to_runner_api().SerializeToString())
    with pytest.raises(BudgetError):
        beam.Pipeline.from_runner_api(graph, template.runner, template.options).run()
    assert spent() == (0.25 if second == "other" else 0.5)
    assert files_of(".").keys() == before.keys()


class Killed(BaseException):
    pass


@pytest.mark.slow
@on("local", "s3")
def test_a_retry_finishes_a_job_that_was_killed_at_any_point(root, monkeypatch):
    rows, system, ways = pa.table({"user": ["ann"], "item": ["tea"]}), files._system, set()
    for point in itertools.count(0, 1 if _filesystem.is_local(root) else 7):
        store, books, operations = (
            f"{root}/{point}/store",
            f"{root}/{point}/ledger",
            itertools.count(),
        )
        options = {"ledger": books, "skip_existing": True}
        owner.create(books, 1)

        def dying(*paths, point=point, operations=operations):
            if next(operations) >= point:
                raise Killed
            return system(*paths)

        with contextlib.suppress(Killed), monkeypatch.context() as patch:
            patch.setattr(files, "_system", dying)
            encode_table(rows, Plan(1), store, **options)
            break
        parts = (name for name in _filesystem.children(store) if name.startswith("part-"))
        seen = {name: _filesystem.read(f"{store}/{name}") for name in parts}
        last = ledger.read(books)[-1]
        ways.add((last.state, bool(seen)))
        if last.is_refundable:
            owner.refund(books, last.id)
        assert len(encode_table(rows, Plan(1), store, **options)) == 1
        assert all(_filesystem.read(f"{store}/{name}") == seen[name] for name in seen)
        assert spent(books) == 1
        assert len(_filesystem.sizes(f"{root}/{point}")) == 4
    assert {state for state, _ in ways} >= {"charged", "publishing"}
    assert ("publishing", True) in ways or not _filesystem.is_local(root)
