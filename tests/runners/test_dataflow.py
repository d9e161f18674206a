"""All of a Dataflow job that can be shown offline: it builds, installs, and holds no key."""

import base64
import functools
import json
import os
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import deltalake
import pyarrow as pa
import pytest
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.runners.portability.stager import Stager
from google.protobuf import json_format

from dpset_beam import read_key
from dpset_beam._cli import arguments
from pipelines.dataflow import launch
from tests.runners import dry_run, engines, key_search
from tests.runners.commands import documented, dpset
from tests.runners.sample import read_csv, stored_users
from tests.runners.venvs import BEAM_VERSION, EXTRAS, Venv, extras_venv

TEMPLATE = engines.ROOT / "pipelines" / "dataflow"
DATAFLOW = [
    "--runner=DataflowRunner",
    "--project=my-project",
    "--region=us-central1",
    "--temp_location=gs://my-bucket/temp",
    "--dry_run=True",
]
ENCODE = ["encode", "gs://my-bucket/visits/*.parquet", "--output=gs://my-bucket/store"]

# Its arguments are two key files and Beam's options.
LIBRARY_USER = """
import sys
import apache_beam as beam
from dpset_beam import DecodeQueries, EncodeSets, KeyFile, Plan, read_key

def build(pipeline, key, noise_key):
    rows = pipeline | beam.Create([("ada", "tea")])
    records = rows | EncodeSets(Plan(3), key=KeyFile(key), noise_key=KeyFile(noise_key))
    answers = rows | DecodeQueries(records, key=KeyFile(key))
    {more}

pipeline = beam.Pipeline(argv=sys.argv[3:])
build(pipeline, *sys.argv[1:3])
pipeline.run()
"""


class Job:
    """What a program would have sent to Dataflow."""

    def __init__(self, venv, folder, program, *words, beam_flags=DATAFLOW):
        self.folder = folder / "job"
        venv.run("python", "-P", dry_run.__file__, self.folder, program, *words, *beam_flags)
        self.graph = beam_runner_api_pb2.Pipeline.FromString(
            (self.folder / "pipeline.pb").read_bytes()
        )
        self.staged = sorted((self.folder / "staged").iterdir())

    def shipped_files(self):
        (wheel,) = (path for path in self.staged if path.suffix == ".whl")
        with zipfile.ZipFile(wheel) as archive:
            return {name: archive.read(name) for name in archive.namelist()}

    def has_step(self, name):
        return any(name in step.unique_name for step in self.graph.components.transforms.values())

    def holds(self, secret):
        files = [path for path in self.folder.rglob("*") if path.is_file()]
        return any(key_search.holds(path.read_bytes(), secret) for path in files)


def build_encode(venv, key_file, folder):
    command = [*ENCODE, "--epsilon=3", f"--key-file={key_file}"]
    return Job(venv, folder, venv.folder / "bin/dpset", *command)


@pytest.fixture(scope="module")
def encode_job(wheel_with_extras, key_file, tmp_path_factory):
    return build_encode(wheel_with_extras, key_file, tmp_path_factory.mktemp("dataflow"))


@pytest.fixture(scope="module")
def stock_image(tmp_path_factory):
    """Beam, pip and nothing else: less than its container holds."""
    venv = Venv.create(tmp_path_factory.mktemp("stock"))
    venv.install("pip", f"apache-beam=={BEAM_VERSION}")
    return venv


def test_encode_builds_with_the_key_by_reference(encode_job, key_file):
    assert encode_job.has_step("ReleaseSets")
    assert encode_job.has_step("WriteEncodings")
    assert encode_job.holds(bytes(key_file))
    assert not encode_job.holds(read_key(key_file))


def test_a_checkout_stages_what_a_wheel_does(encode_job, checkout_with_extras, key_file, tmp_path):
    job = build_encode(checkout_with_extras, key_file, tmp_path)
    assert [path.name for path in job.staged] == [path.name for path in encode_job.staged]
    assert job.shipped_files() == encode_job.shipped_files()
    assert not job.holds(read_key(key_file))


def test_the_staged_files_alone_run_a_job_on_delta(encode_job, stock_image, sample, tmp_path):
    worker = Venv.create(tmp_path / "worker", base=stock_image)
    # Beam's own entry point installs them, as it does on a worker.
    staged = Path(shutil.copytree(encode_job.folder / "staged", tmp_path / "staged"))
    artifacts = [Stager._create_file_stage_to_artifact(p.name, p.name) for p in staged.iterdir()]
    listing = staged / "artifacts.json"
    listing.write_text(json.dumps([json_format.MessageToJson(entry) for entry in artifacts]))
    worker.run(engines.boot_program(), "--setup_only", f"--artifacts={listing}", online=True)

    assert worker.imports_its_own("dpset_beam", "numba", "deltalake", "google.cloud.storage")
    table = tmp_path / "table"
    deltalake.write_deltalake(table, pa.table({"user": ["overwritten"], "item": ["1000"]}))
    deltalake.write_deltalake(
        table, pa.Table.from_pylist(read_csv(sample.visits_file)), mode="overwrite"
    )
    command = functools.partial(worker.run, "python", "-m", "dpset_beam")
    sample.check_commands(command, tmp_path, table)
    assert stored_users(tmp_path / "store") == sorted(sample.users)


def test_the_documented_command_builds(wheel_with_extras, tmp_path):
    program, *words = shlex.split(documented("DataflowRunner").replace("\\\n", ""))
    program = wheel_with_extras.folder / "bin" / program
    job = Job(wheel_with_extras, tmp_path, program, *words, beam_flags=["--dry_run", "True"])
    assert job.holds(b"gs://my-keys/master.key")


def test_decode_builds_with_the_key_by_reference(wheel_with_extras, key_file, tmp_path):
    (tmp_path / "visits.csv").write_text("user,item\nada,tea\n")
    store, key = tmp_path / "store", f"--key-file={key_file}"
    dpset("encode", tmp_path / "visits.csv", f"--output={store}", "--epsilon=3", key)
    decode = ["decode", "gs://my-bucket/queries.csv", "--output=gs://my-bucket/answers/"]
    program = wheel_with_extras.folder / "bin/dpset"
    job = Job(wheel_with_extras, tmp_path, program, *decode, f"--encodings={store}", key)

    assert job.has_step("DecodeQueries")
    assert any(path.suffix == ".whl" for path in job.staged)
    assert not job.holds(read_key(key_file))


@pytest.mark.parametrize("leaks", [False, True], ids=["by reference", "control"])
def test_the_transforms_put_neither_key_in_the_graph(wheel_with_extras, key_file, tmp_path, leaks):
    noise_file, program = tmp_path / "noise.key", tmp_path / "program.py"
    dpset("keygen", noise_file)
    leak = "answers | beam.Map(lambda row, held=(read_key(key), read_key(noise_key).hex()): row)"
    program.write_text(LIBRARY_USER.format(more=leak if leaks else ""))
    job = Job(wheel_with_extras, tmp_path, program, key_file, noise_file)

    assert job.holds(read_key(key_file)) == leaks
    assert job.holds(read_key(noise_file)) == leaks


@pytest.mark.parametrize("encode", [base64.b64encode, base64.urlsafe_b64encode])
@pytest.mark.parametrize("before", range(4))
def test_the_search_finds_a_key_in_base64_at_any_offset(encode, before):
    key = bytes(range(224, 256))
    assert key_search.holds(b"x" * before + encode(b"y" * before + key), key)


@pytest.mark.parametrize("left_out", ["within", "bits"])  # They exclude each other.
def test_the_flex_template_takes_every_parameter_that_it_lists(
    wheel_with_extras, left_out, tmp_path
):
    values = {
        "input": "gs://my-bucket/visits/*.parquet",
        "output": "gs://my-bucket/store",
        "epsilon": "2.5",
        "user_column": "the-visitor",
        "item_column": "the-page",
        "max_items": "123",
        "bits": "7",
        "within": "2%",
        "pools": "16",
        "append": "true" if left_out == "bits" else "false",
        "ledger": "gs://my-other-bucket/ledger",
        "budget": "6",
        "key_file": "gs://my-bucket/master.key",
        "strict": "true",
        "exclude_users": "gs://my-other-bucket/opt-outs.csv",
    }
    listed = json.loads((TEMPLATE / "metadata.json").read_text())["parameters"]
    assert [parameter["name"] for parameter in listed] == list(values)
    for parameter in listed:
        assert all(
            re.search(rule, values[parameter["name"]]) for rule in parameter.get("regexes", [])
        )

    flags = [
        f"--{name}={value}" for name, value in values.items() if name not in (left_out, "pools")
    ]
    flags += ["--template_location=gs://my-bucket/job", "--sdk_container_image=my-image"]
    job = Job(wheel_with_extras, tmp_path, TEMPLATE / "launch.py", *flags)

    for name in ("input", "output", "user_column", "item_column", "ledger", "key_file"):
        assert job.holds(values[name].encode())
    assert job.holds(values["exclude_users"].encode())
    parsed = arguments.parse(launch.encode_arguments(flags))
    assert (parsed.epsilon, parsed.max_items, parsed.budget, parsed.strict) == (2.5, 123, 6, True)
    expected = (None, 0.02, True) if left_out == "bits" else (7, None, False)
    assert (parsed.bits, parsed.within, parsed.append) == expected
    assert not any(path.suffix == ".whl" for path in job.staged)
    # Pools exclude several of the others.
    assert arguments.parse(launch.encode_arguments([*flags[:3], "--pools=16"])).pools == 16


def test_the_steps_of_the_dockerfile_leave_no_kernel_to_compile(sample, tmp_path):
    """Docker itself is not run: the steps are taken in a folder and a virtual environment."""
    lines = (TEMPLATE / "Dockerfile").read_text().splitlines()
    copies = [line.split()[1:] for line in lines if re.match("COPY [^-]", line)]
    for *sources, target in copies:
        folder = tmp_path / target.lstrip("/")
        folder.mkdir(parents=True, exist_ok=True)
        for source in (engines.ROOT / name for name in sources):
            if source.is_dir():
                shutil.copytree(source, folder, dirs_exist_ok=True)
            else:
                shutil.copy(source, folder)
    image = Venv.create(tmp_path / "venv", base=extras_venv())
    (extras,) = re.findall(r"pip install .*'/tmp/source\[(.*?)]'", "\n".join(lines))
    assert {*extras.split(","), "yaml"} == set(EXTRAS)
    image.install("--no-deps", tmp_path / "tmp/source")

    (cpu,) = (line.removeprefix("ARG CPU=") for line in lines if line.startswith("ARG CPU="))
    (settings,) = (line for line in lines if line.startswith("ENV NUMBA"))
    settings = settings.replace("${CPU}", cpu).replace("=/opt", f"={tmp_path}")
    variables = dict(setting.split("=") for setting in shlex.split(settings)[1:])
    (step,) = (line for line in lines if line.startswith("RUN dpset"))
    image.run(*step.split()[1:], **variables)

    cache = Path(variables["NUMBA_CACHE_DIR"])
    kernels = {path: path.read_bytes() for path in cache.rglob("*.kernel")}
    assert kernels
    # Files that were named after this machine's CPU features would match no other machine.
    target = "from numba.core.registry import cpu_target as t; c = t.target_context.codegen()"
    target += f"; assert c.magic_tuple()[1:] == ({cpu!r}, '')"
    image.run("python", "-c", target, **variables)
    for source in image.site_packages.rglob("dpset_beam/**/*.py"):
        os.utime(source, (0, 0))  # An image's layers do not keep times exactly.
    sample.check_commands(lambda *words: image.run("dpset", *words, **variables), tmp_path)
    assert {path: path.read_bytes() for path in cache.rglob("*.kernel")} == kernels


def test_a_local_output_is_refused(wheel_with_extras, tmp_path):
    program = wheel_with_extras.folder / "bin/dpset"
    with pytest.raises(Exception, match="lost with it"):
        Job(wheel_with_extras, tmp_path, program, *ENCODE[:2], "--output=store", "--epsilon=3")
