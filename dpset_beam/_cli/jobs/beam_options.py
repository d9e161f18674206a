"""Beam's own options on our command line."""

import argparse
import functools
import os
import re
from typing import Any

import apache_beam as beam
from apache_beam.options import pipeline_options
from apache_beam.options.pipeline_options import (
    DirectOptions,
    GoogleCloudOptions,
    PipelineOptions,
    StandardOptions,
)

from dpset_beam._transforms.batching import in_process

EMBEDDED = "FnApiRunner"
_MOST_THREADS = 8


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
        elif name in actions() and name not in own_flags:
            beams.append(word)
            takes_value = not has_value and actions()[name].nargs != 0
        else:
            ours.append(word)
            takes_value = False
    return ours, beams


def new_pipeline(args: argparse.Namespace) -> beam.Pipeline:
    options = _options_of(args)
    pipeline = beam.Pipeline(options=options)
    # Beam loses this as it copies the options, and would act as the caller's own account.
    given, copied = (each.view_as(GoogleCloudOptions) for each in (options, pipeline.options))
    copied.impersonate_service_account = given.impersonate_service_account
    return pipeline


def _options_of(args: argparse.Namespace) -> PipelineOptions:
    pairs = [pair.lstrip("-") for pair in args.runner_option]
    # Beam would pass over this spelling in silence, and run the job.
    pairs = ["dry_run=True" if re.match(r"dry-run|dry_run$", pair) else pair for pair in pairs]
    options = _Options([*args.beam_flags, *(f"--{pair}" for pair in pairs)])
    standard = options.view_as(StandardOptions)
    # Beam's default would download Prism, which listens on every network interface.
    standard.runner = standard.runner or EMBEDDED
    if is_embedded(options):
        in_process.enable(options)
        if not any("direct_num_workers" in flag for flag in args.beam_flags):
            options.view_as(DirectOptions).direct_num_workers = min(_cores(), _MOST_THREADS)
    return options


def is_embedded(options: PipelineOptions) -> bool:
    """Whether the whole job runs in this process."""
    in_memory = options.view_as(DirectOptions).direct_running_mode == "in_memory"
    return in_memory and options.view_as(StandardOptions).runner == EMBEDDED


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def actions() -> dict[str, argparse.Action]:
    """Every option that Beam knows, by its flag."""
    parser = pipeline_options._BeamArgumentParser(add_help=False, conflict_handler="resolve")
    for kind in PipelineOptions.__subclasses__():
        kind._add_argparse_args(parser)
    return parser._option_string_actions
