import json
import stat
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from dpset_beam import Store, _machine, _progress
from dpset_beam._cli import arguments
from dpset_beam._cli.terminal import messages
from tests.support import KEY, files_of, records_of, write_store

ENCODE = "encode visits.csv --output new --epsilon 30"


@pytest.fixture(autouse=True)
def _files(tmp_path):
    (tmp_path / "visits.csv").write_text("user,item\nada,a\nada,b\n007,a\n,lost\n")
    (tmp_path / "items.csv").write_text("item\na\nb\n")
    (tmp_path / "ragged.csv").write_text("user,item\n" + "ada,a\n" * 3000 + "ada,a,b\n")
    write_store(tmp_path / "store", records_of({"ada": ["a", "b"], "007": ["a"]}))
    write_store(tmp_path / "keyed", records_of({"ada": ["a"]}, key=KEY))


def test_encode_with_a_key_then_query_inspect_and_evaluate(dpset, monkeypatch):
    dpset("keygen k")
    encoded = dpset(f"{ENCODE} --key-file k")
    assert "Encoded 2 users" in encoded.out
    assert encoded.err == "dpset: warning: skipped 1 row with a missing user or item\n"

    monkeypatch.setenv("DPSET_KEY", Path("k").read_text())
    assert dpset("query new ' ada ' a b --key-env DPSET_KEY").out == "a\ttrue\nb\ttrue\n"
    unknown = dpset("query new --key-file k -- 7 -a")
    assert (unknown.out, "no record" in unknown.err) == ("-a\tunknown\n", True)
    assert "every record is intact" in dpset("inspect new").out
    report = json.loads(dpset("inspect new --json").out)
    assert (report["users"], report["settings"][0]["epsilon"]) == (2, 30)
    assert "NOT PRIVATE" in dpset("evaluate visits.csv --encodings new --key-file k").out


def test_decode_writes_exactly_the_named_file_in_the_queries_order(dpset):
    Path("q.csv").write_text("Who;What\nada;a\neve;a\n007;a\nada;\nada;a\n")
    rows = [
        ("ada", "a", True),
        ("eve", "a", None),
        ("007", "a", True),
        ("ada", None, None),
        ("ada", "a", True),
    ]
    expected = [dict(zip(("user", "item", "member"), row, strict=True)) for row in rows]
    for output in ("a.csv", "a.jsonl", "a.parquet"):
        done = dpset(
            f"decode q.csv --encodings store --output {output} --user-column Who --item-column What"
        )
        assert "5 queries" in done.out
        assert "2 queries" in done.err
    assert (
        Path("a.csv").read_text()
        == "user,item,member\nada,a,true\neve,a,\n007,a,true\nada,,\nada,a,true\n"
    )
    assert list(map(json.loads, Path("a.jsonl").read_text().splitlines())) == expected
    assert pq.read_table("a.parquet").to_pylist() == expected


@pytest.mark.slow
def test_roster_truncation_and_vandermonde(dpset):
    Path("users.csv").write_text("user\nada\neve\n")
    done = dpset(f"{ENCODE} --users users.csv --max-items 1 --truncate --mechanism vandermonde")
    assert "1 user whom the roster" in done.err
    assert "truncated 1 set" in done.err
    assert [(record.user, len(record.solution)) for record in Store("new")] == [
        ("ada", 5),
        ("eve", 5),
    ]
    assert Store("new").decode(["ada"] * 2, ["a", "b"]).true_count == 1


def test_features_counts_and_export(dpset):
    dpset("export store --format tfrecord --output records")
    dpset("count records --items items.csv --output counts.parquet")
    dpset("features store --items items.csv --output features.parquet --debias")
    counts, features = pq.read_table("counts.parquet"), pq.read_table("features.parquet")
    answers = Store("store").decode(["007", "007", "ada", "ada"], ["a", "b"] * 2).to_numpy(False)
    assert counts.column_names == ["item", "estimate", "low", "high"]
    assert np.allclose(counts["estimate"], answers.reshape(2, 2).sum(axis=0), atol=0.01)
    assert np.allclose(features["features"].combine_chunks().flatten(), answers, atol=0.01)
    assert json.loads(features.schema.metadata[b"items"]) == ["a", "b"]


def test_an_empty_input_gives_an_empty_store_and_a_warning(dpset):
    Path("visits.csv").write_text("user,item\n")
    assert "warning" in dpset(ENCODE).err
    assert len(Store("new")) == 0
    report = json.loads(dpset("evaluate visits.csv --encodings new --json").out)
    assert (report["pairs"], report["false_negative_rate"]["measured"]) == (0, None)


def test_evaluate_notices_the_wrong_input(dpset):
    Path("other.csv").write_text("user,item\neve,a\n" + "".join(f"ada,{i}\n" for i in range(99)))
    warnings = dpset("evaluate other.csv --encodings store").err
    assert "false-negative rate is well above" in warnings
    assert "1 pair whose user has no record" in warnings


def test_overwrite(dpset):
    before = Store("store").get("ada")
    dpset("encode visits.csv --output store --epsilon 1 --overwrite")
    assert Store("store").get("ada").epsilon == 1 != before.epsilon
    assert "spends ε again" in " ".join(dpset("encode --help").out.split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("encode visits.csv --output store --epsilon 1", "--overwrite"),
        ("encode absent*.csv --output new --epsilon 1", "absent*.csv"),
        ("encode visits.csv --output new --epsilon -1", "epsilon must be"),
        ("encode visits.csv --output visits.csv/new --epsilon 1", "is not a directory"),
        (f"{ENCODE} --max-items 1", "--truncate"),
        (f"{ENCODE} --max-items 99999999999", "16,777,216"),
        (f"{ENCODE} --item-column page", "page"),
        (f"{ENCODE} --item-column user", "user"),
        (f"{ENCODE} --key-file absent", "cannot read the key file"),
        (f"{ENCODE} --key-file ''", "--key-file is empty"),
        (f"{ENCODE} --rejects new/.bad", "lies inside"),
        (f"{ENCODE} --rejects visits.csv", "would replace"),
        (f"{ENCODE} --runner NoSuchRunner", "NoSuchRunner"),
        ("decode visits.csv --encodings keyed --output a.csv", "--key-file"),
        ("decode visits.csv --encodings absent --output a.csv", "not a complete store"),
        ("decode visits.csv --encodings store --output store/a.csv", "lies inside"),
        ("decode visits.csv --encodings store --output visits.csv", "would replace"),
        ("decode visits.csv --encodings store --output a.xlsx", "xlsx"),
        ("decode visits.csv ragged.csv --encodings store --output a.csv", "ragged.csv, line 3002"),
        ("features store --items items.csv --output f.csv", "Parquet"),
        ("count visits.csv --items items.csv --output c.csv", "not an export"),
        ("export store --format delimited --output store/all", "lies inside"),
        ("query keyed ada a", "--key-file"),
        ("keygen visits.csv", "exists"),
        ("plan --target-error 1e-9", "no epsilon"),
        ("plan --target-error 5", "at most 0.5"),
    ],
)
def test_an_error_is_one_line_and_changes_nothing(dpset, tmp_path, line, message):
    before = files_of(tmp_path)
    (error,) = dpset(line, status=1).err.splitlines()
    assert error.startswith("dpset: error: ")
    assert message in error
    assert "while running" not in error
    assert files_of(tmp_path) == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("encode visits.csv --output new", "--epsilon"),
        (f"{ENCODE} --max-itmes 3", "did you mean --max-items?"),
        (f"{ENCODE} --key k", "unknown flag --key"),
        (f"{ENCODE} --runer=FlinkRunner", "did you mean --runner?"),
        ("inspect store --runner FlinkRunner", "unknown flag --runner"),
        ("", "COMMAND"),
    ],
)
def test_a_mistyped_flag_is_an_error(dpset, line, message):
    assert message in dpset(line, status=2).err


def test_beam_options_pass_through_from_any_position():
    line = "encode --runner FlinkRunner a.csv --streaming b.csv --parallelism=2 --output s c.csv"
    args = arguments.parse([*line.split(), "--epsilon=1"])
    assert args.inputs == ["a.csv", "b.csv", "c.csv"]
    assert args.beam_flags == ["--runner", "FlinkRunner", "--streaming", "--parallelism=2"]


def test_an_error_from_a_remote_worker_is_found_in_its_traceback():
    remote = RuntimeError(
        "Pipeline failed: Traceback:\n  File x\n"
        "dpset_beam._errors.InputError: bad [while running 'A']\n\tat java"
    )
    assert messages.describe(remote) == "bad"


def test_a_missing_gcp_extra_names_its_fix():
    failure = OSError("Match operation failed: GCP dependencies are not installed, and no client")
    assert "pip install '.[gcp]'" in messages.describe(failure)


def test_a_key_file_is_private_and_never_replaced(dpset):
    dpset("keygen k")
    key = Path("k").read_text()
    assert stat.S_IMODE(Path("k").stat().st_mode) == 0o600
    Path("link").symlink_to("elsewhere")
    for taken in ("k", "link"):
        assert key.strip() not in dpset(f"keygen {taken}", status=1).err
    assert (Path("k").read_text(), Path("elsewhere").exists()) == (key, False)


def test_a_long_run_shows_progress(capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(_progress, "_LOG_SECONDS", 0.01)
    shown = ""
    with _progress.shown():
        _progress.advance("rows read", 1234)
        for _ in range(6000):
            time.sleep(0.01)
            if "1,234 rows read" in (shown := shown + capsys.readouterr().err):
                break
    assert "1,234 rows read" in shown


@pytest.mark.slow
def test_a_job_too_large_for_memory_points_to_flink(dpset):
    assert _machine.available_memory() > 2**20
    script = (
        "from dpset_beam._cli import main; from dpset_beam._cli.terminal import watch; "
        "left = [2**33]; "
        "watch.available_memory = lambda: left.pop() if left else 2**20; "
        f"main({ENCODE.split()})"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 1
    assert "Flink" in done.stderr
    assert not Path("new").exists()
