"""What every transform checks as it joins a pipeline: paths, and options that say not to run."""

import logging
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import (
    DirectOptions,
    GoogleCloudOptions,
    PipelineOptions,
    PortableOptions,
    TestOptions,
)
from apache_beam.runners.runner import PipelineResult, PipelineRunner, PipelineState

from dpset_beam._errors import DpsetError
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._release.roles import JobPath, check_paths, key_paths

_LOG = logging.getLogger(__name__)
_USES = "dpset_paths"


def guard(pipeline: beam.Pipeline, *own: JobPath, keys: tuple[KeyReference, ...] = ()) -> None:
    """Holds a transform's paths against those of the pipeline's other transforms."""
    _keep_from_running(pipeline)
    _check_storage_options(pipeline.options)
    new, checked = [*own, *key_paths(keys)], uses(pipeline)
    check_paths(new, checked)
    checked += new


def uses(pipeline: beam.Pipeline) -> list[JobPath]:
    """The paths that the pipeline's transforms have declared so far."""
    return vars(pipeline).setdefault(_USES, [])


def only_builds(pipeline: beam.Pipeline) -> bool:
    """Whether the job is a dry run, a template or a jar, whose building must contact nothing."""
    return is_dry_run(pipeline) or any(_saves_job(pipeline.options).values())


def is_dry_run(pipeline: beam.Pipeline) -> bool:
    value = pipeline.options.view_as(TestOptions).dry_run
    # Dataflow takes any text for a yes.
    is_no = str(value).lower() in ("false", "no", "0") and not runs_on(pipeline, "Dataflow")
    return value is not None and not (value is False or is_no)


def _keep_from_running(pipeline: beam.Pipeline) -> None:
    """Each of these options is known to one kind of runner. The others would run the job."""
    if is_dry_run(pipeline):
        if not (runs_on(pipeline, "Dataflow") and pipeline.options.view_as(TestOptions).dry_run):
            pipeline.runner = _NoRunner()
        return
    for (flag, runner), is_given in _saves_job(pipeline.options).items():
        if is_given and not runs_on(pipeline, runner):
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


def _saves_job(options: PipelineOptions) -> dict[tuple[str, str], Any]:
    return {
        ("--template_location", "Dataflow"): options.view_as(GoogleCloudOptions).template_location,
        ("--output_executable_path", "Flink|Spark"): (
            options.view_as(PortableOptions).output_executable_path
        ),
    }


def runs_on(pipeline: beam.Pipeline, names: str) -> bool:
    # By name, since importing a runner can need libraries that are not installed.
    kinds = {kind.__name__ for kind in type(pipeline.runner).__mro__}
    return any(f"{name}Runner" in kinds for name in names.split("|"))


class _NoRunner(PipelineRunner):
    def run_pipeline(self, pipeline: beam.Pipeline, options: PipelineOptions) -> PipelineResult:
        _LOG.warning("--dry_run was given, so the pipeline was built and not run")
        return _NoResult(PipelineState.DONE)


class _NoResult(PipelineResult):
    def wait_until_finish(self, duration: int | None = None) -> str:
        return self.state
