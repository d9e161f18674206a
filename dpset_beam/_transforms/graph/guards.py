"""What every transform checks as it joins a pipeline: paths, and options that say not to run."""

import apache_beam as beam
from apache_beam.options.pipeline_options import (
    DirectOptions,
    GoogleCloudOptions,
    PipelineOptions,
    PortableOptions,
    TestOptions,
    WorkerOptions,
)
from apache_beam.runners.runner import PipelineResult, PipelineRunner, PipelineState

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._release.roles import WRITTEN, JobPath, check_paths, key_paths
from dpset_beam._transforms.graph import context, row_tests
from dpset_beam._transforms.graph.beam_internals import replace_runner, runs_on
from dpset_beam._warnings import report, warn


def guard(pipeline: beam.Pipeline, *own: JobPath, keys: tuple[KeyReference, ...] = ()) -> None:
    """Checks the pipeline's options, and a transform's paths against those of the others."""
    _keep_from_running(pipeline)
    _check_storage_options(pipeline.options)
    new, checked = [*own, *key_paths(keys)], context.of(pipeline).paths
    check_paths(new, checked)
    check_reachable(pipeline, new)
    checked += new
    row_tests.watch(pipeline)


def check_reachable(pipeline: beam.Pipeline, paths: list[JobPath]) -> None:
    """Refuses to write to a Dataflow worker's own disk, and warns of reading from it."""
    if not runs_on(pipeline, "Dataflow"):
        return
    for local in (each for each in paths if _filesystem.is_local(each.path)):
        fault = f"{local} is a local path, which on Dataflow lies on one worker's own disk"
        if local.role in WRITTEN:
            raise DpsetError(f"{fault} and is lost with it; give a gs:// path")
        if not pipeline.options.view_as(WorkerOptions).sdk_container_image:
            warn(f"{fault}; unless you put it there, give a gs:// path")


def only_builds(pipeline: beam.Pipeline) -> bool:
    """Whether the job is a dry run, a template or a jar, whose building must contact nothing."""
    return is_dry_run(pipeline) or bool(saving_flags(pipeline.options))


def is_dry_run(pipeline: beam.Pipeline) -> bool:
    value = pipeline.options.view_as(TestOptions).dry_run
    # Dataflow takes any text for a yes.
    is_no = str(value).lower() in ("false", "no", "0") and not runs_on(pipeline, "Dataflow")
    return value is not None and not (value is False or is_no)


def _keep_from_running(pipeline: beam.Pipeline) -> None:
    """Makes every runner heed the options that say not to run, which only some of them know."""
    if is_dry_run(pipeline):
        if not (runs_on(pipeline, "Dataflow") and pipeline.options.view_as(TestOptions).dry_run):
            replace_runner(pipeline, _NoRunner())
        return
    for flag, runners in saving_flags(pipeline.options).items():
        if not runs_on(pipeline, *runners):
            raise DpsetError(
                f"{flag} asks for the job to be saved, but this runner would run it; "
                "choose the runner that it is meant for, or leave it out"
            )


def _check_storage_options(options: PipelineOptions) -> None:
    if options.view_as(DirectOptions).direct_running_mode != "multi_processing":
        return
    given = options.get_all_options(drop_default=True)
    if any(name.startswith(("s3_", "aws_")) for name in given):
        raise DpsetError(
            "Beam hands no options to multi_processing workers, so they might reach another S3; "
            "set AWS_ENDPOINT_URL and the other AWS_* variables instead"
        )


def saving_flags(options: PipelineOptions) -> dict[str, tuple[str, ...]]:
    """The given options that save the job for later, each with the runners that know it."""
    flags: dict[str, tuple[str, ...]] = {}
    if options.view_as(GoogleCloudOptions).template_location:
        flags["--template_location"] = ("Dataflow",)
    if options.view_as(PortableOptions).output_executable_path:
        flags["--output_executable_path"] = ("Flink", "Spark")
    return flags


class _NoRunner(PipelineRunner):
    def run_pipeline(self, pipeline: beam.Pipeline, options: PipelineOptions) -> PipelineResult:
        report("--dry_run was given, so the pipeline was built and not run")
        return _NoResult(PipelineState.DONE)


class _NoResult(PipelineResult):
    def wait_until_finish(self, duration: int | None = None) -> str:
        return self.state
