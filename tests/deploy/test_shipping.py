import importlib.metadata
import tomllib
import zipfile
from pathlib import Path

import pytest
from apache_beam.options.pipeline_options import PipelineOptions, SetupOptions
from apache_beam.transforms.environments import python_sdk_dependencies

import dpset_beam
from dpset_beam import _filesystem
from dpset_beam._cli.jobs.shipping import shipped
from dpset_beam._errors import DpsetError
from dpset_beam._release.roles import JobPath, Role
from tests.emulators import on

PACKAGE = Path(dpset_beam.__file__).parent
DATAFLOW = "--runner=DataflowRunner"


def ship(options, *paths, can_see=_filesystem.is_local):
    return shipped(options, [JobPath("a path", Role(role), at) for role, at in paths], can_see)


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
    with ship(options):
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
    with ship(options):
        assert extra_packages(options) == before


def test_the_wheel_holds_every_module_and_names_the_dependencies():
    options = PipelineOptions([DATAFLOW])
    with ship(options), zipfile.ZipFile(extra_packages(options)[0]) as wheel:
        for module in PACKAGE.rglob("*.py"):
            assert wheel.read(module.relative_to(PACKAGE.parent).as_posix()) == module.read_bytes()
        (info,) = (path for path in zipfile.Path(wheel).iterdir() if path.suffix == ".dist-info")
        required = " ".join(importlib.metadata.PathDistribution(info).requires)
    assert "numba" in required
    assert "pytest" not in required


def test_beam_stages_the_wheel_without_a_warning(tmp_path, caplog):
    options = PipelineOptions([DATAFLOW, "--experiments=disable_logging_submission_environment"])
    with ship(options):
        python_sdk_dependencies(options, tmp_path)
    assert (tmp_path / "extra_packages.txt").read_text().startswith("dpset_beam-")
    assert "binary-compatible" not in caplog.text


def test_a_package_that_was_never_installed_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(importlib.metadata.Distribution, "discover", lambda **_: iter([]))
    with pytest.raises(DpsetError, match="pip install"), ship(PipelineOptions([DATAFLOW])):
        pass


def libraries_for(*paths, **settings):
    """The requirements that these paths add to the wheel."""

    def required(paths):
        options = PipelineOptions([DATAFLOW])
        with ship(options, *paths, **settings):
            (found,) = importlib.metadata.distributions(path=extra_packages(options))
            return set(found.requires)

    return required(paths) - required([])


def libraries_of(*extras):
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())["project"]
    listed = {line for extra in extras for line in project["optional-dependencies"][extra]}
    return listed - {f"apache-beam[{extra}]" for extra in extras}


@pytest.mark.parametrize(
    ("role", "path", "extras"),
    [
        ("new store", "s3://bucket/store", ["aws"]),
        ("key", "gs://bucket/key", ["gcp"]),
        ("private input", "gs://bucket/unseen", ["gcp", "delta"]),
        ("private input", "lake/plain", []),
        ("private input", "lake/*/*.parquet", []),
        ("private input", "lake", ["delta"]),
        ("private input", "lake/t*", ["delta"]),
        ("roster", "lake/table.parquet", ["delta"]),
        ("catalogue", "lake/table.parquet", ["delta"]),
        ("result", "lake", []),
    ],
)
def test_workers_get_what_the_paths_need_with_our_floors(role, path, extras, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("plain/a.csv", "table.parquet/_delta_log/0.json"):
        _filesystem.write(f"lake/{name}", b"")
    assert libraries_for((role, path)) == libraries_of(*extras)


@on("s3")
def test_a_remote_input_is_looked_at_if_it_can_be(root):
    def libraries(path):
        return libraries_for(("roster", path), can_see=lambda path: True)

    _filesystem.write(f"{root}/a.csv", b"")
    assert libraries(root) == libraries_of("aws")
    _filesystem.write(f"{root}/table/_delta_log/0.json", b"")
    assert libraries(root) == libraries(f"{root}-typo") == libraries_of("aws", "delta")
