import importlib.metadata
import zipfile
from pathlib import Path

import pytest
from apache_beam.options.pipeline_options import PipelineOptions, SetupOptions
from apache_beam.transforms.environments import python_sdk_dependencies

import dpset_beam
from dpset_beam._cli.jobs.shipping import shipped
from dpset_beam._errors import DpsetError

PACKAGE = Path(dpset_beam.__file__).parent
DATAFLOW = "--runner=DataflowRunner"


def extra_packages(options):
    return options.view_as(SetupOptions).extra_packages


@pytest.mark.parametrize(
    "flags",
    [
        DATAFLOW,
        "--runner=dataflow",
        "--runner=apache_beam.runners.dataflow.DataflowRunner",
        f"{DATAFLOW} --extra_package=plugin-1.0.tar.gz",
        f"{DATAFLOW} --setup_file=/plugin/setup.py",
        "--runner=FlinkRunner --flink_master=localhost:8081",
        "--runner=FlinkRunner --environment_type=DOCKER",
        "--runner=FlinkRunner --environment_type=EXTERNAL --environment_config=localhost:50000",
        "--runner=SparkRunner --spark_master_url=spark://localhost:7077",
        "--runner=PortableRunner",
    ],
)
def test_stock_containers_get_the_package_first_and_options_are_restored(flags):
    options = PipelineOptions(flags.split())
    before = extra_packages(options)
    with shipped(options):
        wheel, *others = extra_packages(options)
        assert zipfile.is_zipfile(wheel)
        assert others == (before or [])
    assert extra_packages(options) == before
    assert not Path(wheel).exists()


@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--runner=FnApiRunner"],
        ["--runner=PrismRunner"],
        ["--runner=FlinkRunner"],
        ["--runner=SparkRunner"],
        ["--runner=FlinkRunner", "--flink_master=localhost:8081", "--environment_type=LOOPBACK"],
        ["--runner=PortableRunner", "--environment_type=PROCESS"],
        ["--runner=PortableRunner", "--environment_config=my-image"],
        ["--runner=PortableRunner", "--environment_options=docker_container_image=my-image"],
        [DATAFLOW, "--sdk_container_image=my-image"],
        [DATAFLOW, "--extra_package=dist/dpset_beam-0.1.0-py3-none-any.whl"],
        [DATAFLOW, "--extra_package=dist/dpset-beam-0.1.0.tar.gz"],
        [DATAFLOW, f"--setup_file={PACKAGE.parent / 'setup.py'}"],
    ],
    ids=" ".join,
)
def test_workers_that_have_the_package_get_nothing(flags):
    options = PipelineOptions(flags)
    before = extra_packages(options)
    with shipped(options):
        assert extra_packages(options) == before


def test_the_wheel_holds_every_module_and_names_the_dependencies():
    options = PipelineOptions([DATAFLOW])
    with shipped(options), zipfile.ZipFile(extra_packages(options)[0]) as wheel:
        for module in PACKAGE.rglob("*.py"):
            assert wheel.read(module.relative_to(PACKAGE.parent).as_posix()) == module.read_bytes()
        (info,) = (path for path in zipfile.Path(wheel).iterdir() if path.suffix == ".dist-info")
        required = " ".join(importlib.metadata.PathDistribution(info).requires)
    assert "numba" in required
    assert "pytest" not in required


def test_beam_stages_the_wheel_without_a_warning(tmp_path, caplog):
    options = PipelineOptions([DATAFLOW, "--experiments=disable_logging_submission_environment"])
    with shipped(options):
        python_sdk_dependencies(options, tmp_path)
    assert (tmp_path / "extra_packages.txt").read_text().startswith("dpset_beam-")
    assert "binary-compatible" not in caplog.text


def test_a_package_that_was_never_installed_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(importlib.metadata.Distribution, "discover", lambda **_: iter([]))
    with pytest.raises(DpsetError, match="pip install"), shipped(PipelineOptions([DATAFLOW])):
        pass


@pytest.mark.parametrize("uses_s3", [False, True])
def test_only_a_job_on_s3_makes_its_workers_install_boto3(uses_s3, monkeypatch):
    requires = ["numba", 'apache-beam[aws]; extra == "aws"', 'boto3>=1.35.69; extra == "aws"']
    monkeypatch.setattr(importlib.metadata.PathDistribution, "requires", requires)
    options = PipelineOptions([DATAFLOW])
    with shipped(options, uses_s3=uses_s3), zipfile.ZipFile(extra_packages(options)[0]) as wheel:
        (name,) = (name for name in wheel.namelist() if name.endswith("METADATA"))
        lines = wheel.read(name).decode().splitlines()
    assert lines[3:] == ["Requires-Dist: numba", *["Requires-Dist: boto3>=1.35.69"] * uses_s3]
