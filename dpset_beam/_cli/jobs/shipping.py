"""Sends the running copy of this package to workers that start from Beam's stock container."""

import base64
import contextlib
import hashlib
import importlib.metadata
import logging
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from apache_beam.options.pipeline_options import (
    FlinkRunnerOptions,
    PipelineOptions,
    PortableOptions,
    SetupOptions,
    SparkRunnerOptions,
    StandardOptions,
    WorkerOptions,
)

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError
from dpset_beam._filesystem.remote import CLOUDS
from dpset_beam._inputs.formats import delta
from dpset_beam._release.roles import JobPath, Role

_PACKAGE = Path(__file__).parents[2]
_WHEEL = "Wheel-Version: 1.0\nGenerator: dpset\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


@contextlib.contextmanager
def shipped(
    options: PipelineOptions, paths: Iterable[JobPath], can_see: Callable[[str], bool]
) -> Iterator[None]:
    """Stages this package with any pipeline that is built and run inside the block.

    Each worker installs it with pip, which also fetches what its image lacks for these paths.
    Nothing is staged for local workers, or where the options already provide the package.
    """
    if not _uses_stock_containers(options) or _already_staged(options):
        yield
        return

    setup = options.view_as(SetupOptions)
    given = setup.extra_packages
    stager_log = logging.getLogger("apache_beam.runners.portability.stager")
    with tempfile.TemporaryDirectory() as folder:
        wheel = str(_write_wheel(Path(folder), set(_extras(paths, can_see))))

        def is_relevant(record: logging.LogRecord) -> bool:
            # Beam warns that any wheel may not suit the workers' platform. This one suits all.
            return wheel not in record.getMessage()

        # First, because the user's packages may depend on it.
        setup.extra_packages = [wheel, *(given or [])]
        stager_log.addFilter(is_relevant)
        try:
            yield
        finally:
            stager_log.removeFilter(is_relevant)
            setup.extra_packages = given


def _uses_stock_containers(options: PipelineOptions) -> bool:
    runner = options.view_as(StandardOptions).runner or ""
    runner = runner.rpartition(".")[2].lower().removesuffix("runner")
    if runner in ("dataflow", "testdataflow"):
        return not options.view_as(WorkerOptions).sdk_container_image
    if runner not in ("flink", "spark", "prism", "portable"):
        return False

    portable = options.view_as(PortableOptions)
    environment = portable.environment_type or ("LOOPBACK" if _is_local(runner, options) else None)
    if environment in (None, "DOCKER"):
        image = portable.lookup_environment_option("docker_container_image")
        return not (image or portable.environment_config)
    # A worker pool is Beam's container too, started by the cluster rather than by the runner.
    return environment == "EXTERNAL"


def _is_local(runner: str, options: PipelineOptions) -> bool:
    if runner == "flink":
        return options.view_as(FlinkRunnerOptions).flink_master in ("[auto]", "[local]")
    if runner == "spark":
        return options.view_as(SparkRunnerOptions).spark_master_url.startswith("local")
    return runner == "prism"


def _already_staged(options: PipelineOptions) -> bool:
    setup = options.view_as(SetupOptions)
    if setup.setup_file and Path(setup.setup_file).with_name(_PACKAGE.name).is_dir():
        return True
    names = (Path(package).name.replace("-", "_") for package in setup.extra_packages or [])
    return any(name.startswith(f"{_PACKAGE.name}_") for name in names)


def _extras(paths: Iterable[JobPath], can_see: Callable[[str], bool]) -> Iterator[str]:
    for each in paths:
        yield from (extra for scheme, (_, extra) in CLOUDS.items() if f"{scheme}://" in each.path)
        if each.role in (Role.INPUT, Role.ROSTER, Role.CATALOGUE):
            # What cannot be looked at from here may be a Delta table.
            with contextlib.suppress(DpsetError, OSError):
                if can_see(each.path) and delta.LOG not in "".join(_filesystem.find(each.path)):
                    continue
            yield "delta"


def _write_wheel(folder: Path, extras: set[str]) -> Path:
    """Packs the imported files as they are, which needs no source tree, build tool or network."""
    try:
        installed = importlib.metadata.distribution("dpset-beam")
    except importlib.metadata.PackageNotFoundError:
        raise DpsetError(
            "dpset-beam is not installed, so its dependencies cannot be sent to the workers. "
            "Run `pip install .` in its checkout, or pass --sdk_container_image."
        ) from None

    name = f"{_PACKAGE.name}-{installed.version}"
    required = []
    for line in installed.requires or []:
        if not (extra := re.search(r"extra == .(\w+)", line)):
            required.append(line)
        # The image's Beam must stay as it is, but its clients may be older than we need.
        elif extra[1] in extras and not line.startswith("apache-beam"):
            required.append(line.partition(";")[0])
    metadata = {
        "Metadata-Version": ["2.1"],
        "Name": [installed.name],
        "Version": [installed.version],
        "Requires-Dist": required,
    }
    headers = "".join(f"{field}: {value}\n" for field in metadata for value in metadata[field])
    # Sources only: a key or a data file that strays into the folder must not travel.
    sources = sorted(_PACKAGE.rglob("*.py"))
    files = {path.relative_to(_PACKAGE.parent).as_posix(): path.read_bytes() for path in sources}
    files[f"{name}.dist-info/METADATA"] = headers.encode()
    files[f"{name}.dist-info/WHEEL"] = _WHEEL.encode()
    record = f"{name}.dist-info/RECORD"
    lines = [_record_line(path, content) for path, content in files.items()]
    files[record] = "".join([*lines, f"{record},,\n"]).encode()

    wheel = folder / f"{name}-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w", zipfile.ZIP_DEFLATED) as archive:
        for path, content in files.items():
            archive.writestr(path, content)
    return wheel


def _record_line(path: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f"{path},sha256={digest},{len(content)}\n"
