"""Beam's own options on our command line."""

import argparse
import os
import re
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import (
    DirectOptions,
    GoogleCloudOptions,
    PipelineOptions,
    StandardOptions,
)

from dpset_beam._beam_internals import option_actions
from dpset_beam._transforms.batching import in_process

EMBEDDED = "FnApiRunner"
_MOST_THREADS = 8
_TWIN_OPTION = re.compile(r"s3_|aws_|impersonate_|gcp_oauth_|no_auth|project$|direct_num_workers")


class _Options(PipelineOptions):
    """Keeps its views. Beam parses all flags again for each, hundreds of times in one job."""

    def view_as(self, cls: type) -> Any:
        views = self.__dict__.setdefault("views", {})
        if cls not in views:
            views[cls] = super().view_as(cls)
        return views[cls]

    def __getstate__(self) -> dict[str, Any]:
        """A copied view might no longer share its values with the copy."""
        return {**super().__getstate__(), "views": {}}


def set_aside(argv: list[str], own_flags: list[str]) -> tuple[list[str], list[str]]:
    """Splits a command line into our words and Beam's."""
    ours: list[str] = []
    beams: list[str] = []
    takes_value = False
    for word in argv:
        name, has_value, _ = word.partition("=")
        if takes_value and not word.startswith("--"):
            beams.append(word)
            takes_value = False
        elif name in option_actions() and name not in own_flags:
            beams.append(word)
            takes_value = not has_value and option_actions()[name].nargs != 0
        else:
            ours.append(word)
            takes_value = False
    return ours, beams


def new_pipeline(args: argparse.Namespace) -> beam.Pipeline:
    pairs = [pair.lstrip("-") for pair in args.runner_option]
    # Beam would pass over this spelling in silence, and run the job.
    pairs = ["dry_run=True" if re.match(r"dry-run|dry_run$", pair) else pair for pair in pairs]
    return _pipeline([*args.beam_flags, *(f"--{pair}" for pair in pairs)])


def embedded_twin(pipeline: beam.Pipeline) -> beam.Pipeline:
    """An empty pipeline that runs in this process, and reaches storage as the given one does."""
    given = pipeline.options.get_all_options(drop_default=True)
    return _pipeline([], **{name: given[name] for name in filter(_TWIN_OPTION.match, given)})


def _pipeline(flags: list[str], **values: Any) -> beam.Pipeline:
    options = _Options(flags, **values)
    standard = options.view_as(StandardOptions)
    # Beam's default would download Prism, which listens on every network interface.
    standard.runner = standard.runner or EMBEDDED
    if is_embedded(options):
        in_process.enable(options)
        if not any("direct_num_workers" in flag for flag in (*flags, *values)):
            options.view_as(DirectOptions).direct_num_workers = min(_cores(), _MOST_THREADS)
    pipeline = beam.Pipeline(options=options)
    # Beam loses this as it copies the options, and would act as the caller's own account.
    given, copied = (each.view_as(GoogleCloudOptions) for each in (options, pipeline.options))
    copied.impersonate_service_account = given.impersonate_service_account
    return pipeline


def is_embedded(options: PipelineOptions) -> bool:
    """Whether the whole job runs in this process."""
    in_memory = options.view_as(DirectOptions).direct_running_mode == "in_memory"
    return in_memory and options.view_as(StandardOptions).runner == EMBEDDED


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
