"""All that the package relies on in Beam, below the transforms, that Beam does not promise.

tests/test_beam_internals.py holds each name against the installed Beam. Importing this loads none.
"""

import argparse
import functools
import re
import sys
from typing import Any

# What Beam adds to a worker's error, and what it says when its gcp extra is missing.
STEP_SUFFIX = re.compile(r" \[while running '.*")
GCP_MISSING = "GCP dependencies are not installed"
# The optional cloud clients that Beam imports as it loads.
CLOUD_MODULES = (
    "apache_beam.io.aws.s3filesystem",
    "apache_beam.io.azure.blobstoragefilesystem",
    "apache_beam.io.gcp.bigquery",
    "apache_beam.io.gcp.gcsfilesystem",
    "apache_beam.io.hadoopfilesystem",
    "apitools",
)


def storage_options() -> Any:
    """The options of the last Pipeline made, or those of this worker; None without Beam."""
    systems = getattr(sys.modules.get("apache_beam.io.filesystems"), "FileSystems", None)
    return systems and systems._pipeline_options


@functools.cache
def option_actions() -> dict[str, argparse.Action]:
    """Every option that Beam knows, by its flag."""
    from apache_beam.options import pipeline_options

    parser = pipeline_options._BeamArgumentParser(add_help=False, conflict_handler="resolve")
    for kind in pipeline_options.PipelineOptions.__subclasses__():
        kind._add_argparse_args(parser)
    return parser._option_string_actions
