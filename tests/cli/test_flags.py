import argparse
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
from apache_beam.options.pipeline_options import SetupOptions

import dpset_beam
from dpset_beam import Store
from dpset_beam._cli import arguments
from dpset_beam._cli.flags import flags
from dpset_beam._cli.jobs import beam_options
from dpset_beam._cli.terminal import messages
from tests.support import files_of, records_of, write_store

ENCODE = "encode visits.csv --output new --epsilon 3"
WRITERS = [
    f"{ENCODE} --rejects bad.jsonl",
    "encode visits.csv --output store --epsilon 3 --overwrite",
    "decode visits.csv --encodings store --output a.csv",
    "evaluate visits.csv --encodings store --rejects bad.jsonl",
    "count store --items items.csv --output c/",
    "features store --items items.csv --output f.parquet",
    "export store --format delimited --output all",
    "keygen k",
]


@pytest.fixture(autouse=True)
def _files(tmp_path):
    (tmp_path / "visits.csv").write_text("user,item\nada,a\n")
    (tmp_path / "items.csv").write_text("item\na\n")
    write_store(tmp_path / "store", records_of({"ada": ["a"]}))


def everything():
    return files_of("."), sorted(Path().rglob("*"))


@pytest.mark.parametrize("line", WRITERS)
def test_a_dry_run_says_what_it_would_do_and_changes_nothing(dpset, line):
    before = everything()
    assert "Dry run: would " in dpset(f"{line} --dry-run").out
    assert everything() == before


def test_every_command_that_writes_has_a_dry_run():
    for name, command in arguments.build_parser()[1].items():
        own = command._option_string_actions
        if name in ("keygen", "remove") or {"--output", "--rejects", "--plot"} & set(own):
            assert "--dry-run" in own, name


@pytest.mark.parametrize(
    "flag",
    [
        "--dry_run True",
        "--dry_run=",
        "--dry_run=1 --runner BundleBasedDirectRunner",
        "--dry_run True --runner FlinkRunner --flink_master localhost:1",
        "--dry_run True --runner PrismRunner --prism_location absent",
        "--runner-option dry_run=True",
        "--runner-option dry_run",
        "--runner-option dry-run",
    ],
)
@pytest.mark.slow
def test_beams_dry_run_runs_nothing_on_any_runner(dpset, flag):
    before = everything()
    assert "Dry run" in dpset(f"{ENCODE} {flag}").out
    assert everything() == before


def test_dry_run_false_runs(dpset):
    assert "Encoded 1 user" in dpset(f"{ENCODE} --dry_run False").out


@pytest.mark.parametrize("flag", ["--template_location", "--output_executable_path"])
def test_a_job_that_was_to_be_saved_is_not_run_instead(dpset, flag):
    assert "would run it" in dpset(f"{ENCODE} {flag} saved", status=1).err
    assert not Path("new").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("encode visits.csv --output store --epsilon 3", "--overwrite"),
        (f"{ENCODE} --item-column page", "page"),
        (f"{ENCODE} --key-file absent", "cannot read the key file"),
        ("decode visits.csv --encodings absent --output a.csv", "not a complete store"),
        ("keygen visits.csv", "exists"),
        ("keygen absent/k", "no folder"),
    ],
)
def test_a_dry_run_finds_what_would_stop_the_job(dpset, line, message):
    assert message in dpset(f"{line} --dry-run", status=1).err


def test_a_flag_given_twice_is_named(dpset):
    line = f"{ENCODE} --epsilon=1 --job_name a --job_name b --experiments a --experiments b"
    warnings = dpset(line).err.splitlines()
    assert [warning.split()[2] for warning in warnings] == ["--epsilon", "--job_name"]
    assert Store("new").get("ada").epsilon == 1


@pytest.mark.parametrize(
    "line",
    [
        "query {} ada a",
        "inspect {}",
        "export {} --format delimited --output all",
        "count {} --items items.csv --output c.csv",
        "features {} --items items.csv --output f.parquet",
    ],
)
def test_a_store_is_given_by_position_or_by_flag(dpset, line):
    assert dpset(line.format("store")).out == dpset(line.format("--encodings store")).out


@pytest.mark.parametrize("line", ["inspect", "inspect store --encodings other", "query store ada"])
def test_a_store_is_given_exactly_once(dpset, line):
    assert "store" in dpset(line, status=2).err.splitlines()[-1]


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("decode q.csv --store s", "--encodings"),
        (f"{ENCODE} --store s", "--output"),
        (f"{ENCODE} --max_items 3", "--max-items"),
        (f"{ENCODE} --user u.csv", "--users or --user-column"),
        (f"{ENCODE} --paralelism 2", "--parallelism"),
        ("export store --dry_run", "--dry-run"),
    ],
)
def test_hints_come_from_our_own_flags_first(dpset, line, hint):
    assert f"did you mean {hint}?" in dpset(line, status=2).err


def test_a_rate_is_a_share_or_a_percentage(dpset):
    assert [flags.rate(text) for text in ("1%", "0.01", "0.7 %", "1e-2")] == [
        0.01,
        0.01,
        0.007,
        0.01,
    ]
    for text in ("", "%", "one", "1%%"):
        with pytest.raises(argparse.ArgumentTypeError, match="not a rate"):
            flags.rate(text)
    assert dpset("plan --target-error 5%").out == dpset("plan --target-error 0.05").out


def test_the_version(dpset):
    assert dpset("--version").out == f"dpset-beam {dpset_beam.__version__}\n"


def test_bash_completes_commands_and_flags(dpset):
    script = dpset("completion bash").out
    function = script.split("-F ")[-1].split()[0]

    def completions(*words):
        ask = f"COMP_WORDS=(dpset {' '.join(words)}); COMP_CWORD={len(words)}; {function}"
        shell = f"{script}\n{ask}; echo ${{COMPREPLY[@]}}"
        return subprocess.run(["bash"], input=shell, capture_output=True, text=True).stdout.split()

    assert completions("enc") == ["encode"]
    assert completions("encode", "--eps") == ["--epsilon"]
    assert completions("encode", "--users", "vis") == ["visits.csv"]
    assert "--epsilon" in dpset("completion zsh").out


def test_messages_wrap_to_a_terminal():
    terminal, program = pty.openpty()
    command = [sys.executable, "-m", "dpset_beam", "plan", "--epsilon", "1", "--truncate"]
    subprocess.run(command, stderr=program, env=os.environ | {"COLUMNS": "30"})
    lines = os.read(terminal, 1000).decode().splitlines()
    assert len(lines) > 1
    assert max(map(len, lines)) <= 30


def test_the_pipeline_keeps_its_service_account_and_sees_later_changes():
    args = arguments.parse(
        ["encode", "in.csv", "--epsilon=3", "--output=store", "--impersonate_service_account=a@b"]
    )
    options = beam_options.new_pipeline(args).options
    options.view_as(SetupOptions).extra_packages = ["plugin.whl"]
    found = options.get_all_options()
    assert (found["impersonate_service_account"], found["extra_packages"]) == (
        "a@b",
        ["plugin.whl"],
    )


@pytest.mark.parametrize(
    "flag",
    [
        "--input x",
        "--no-overwrite",
        "--max-users 3",
        "--min-items 3",
        "--encodings s",
        "--delta 0",
        "--header",
        "--items x",
    ],
)
def test_no_hint_leads_to_a_flag_with_another_meaning(dpset, flag):
    assert "did you mean" not in dpset(f"{ENCODE} {flag}", status=2).err


def test_strict_refuses_a_flag_that_is_given_twice(dpset):
    assert "give it once" in dpset(f"{ENCODE} --epsilon 1 --strict", status=2).err


def test_python_names_the_argument_and_the_command_its_flag(dpset):
    with pytest.raises(dpset_beam.InputError, match=r"item_column=") as error:
        dpset_beam.encode_table({"user": ["a"], "page": ["b"]}, dpset_beam.Plan(1), "new")
    assert "--" not in str(error.value)
    assert "--item-column" in dpset(f"{ENCODE} --item-column page", status=1).err
    assert error.value.options == ("item_column",)
    assert "--max-items must be from 1" in dpset("plan --epsilon 1 --max-items 0", status=1).err
    said = messages.with_flags("in my users=2.csv pass `header=False`, `nulls='x'` or `key=`")
    assert said == "in my users=2.csv pass --no-header, --null 'x' or --key-file"
