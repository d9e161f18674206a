"""Remembers where a pipeline stages files, so that a failed job's can be removed."""

import contextlib

import apache_beam as beam

from dpset_beam._filesystem import publishing

_TARGETS = "dpset_staged"


def new_job(pipeline: beam.Pipeline, target: publishing.File | publishing.Folder) -> str:
    """The name under which one transform stages its files."""
    job = publishing.new_job()
    vars(pipeline).setdefault(_TARGETS, []).append((target, job))
    return job


def discard_staged(pipeline: beam.Pipeline) -> None:
    """Removes the unpublished records and raw rows of a job that has failed, and no other job's."""
    for target, job in vars(pipeline).get(_TARGETS, []):
        with contextlib.suppress(OSError):  # The job's own failure is the one to report.
            target.discard(job)
