"""Runs a program that submits a Dataflow job, offline, and keeps what Dataflow would be sent.

    python dry_run.py FOLDER PROGRAM.py ARGUMENT...

FOLDER gets job.json, pipeline.pb, and the staged files in staged/. The arguments must include
--dry_run. Any attempt to reach beyond loopback ends the process before it is made.
"""

import os
import runpy
import shutil
import sys
from pathlib import Path


def is_remote(event, arguments):
    """Whether an audit event looks up, or sends to, a host other than this one."""
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return False
    return host not in (None, "localhost", "127.0.0.1", "::1")


def forbid_remote_hosts(event, arguments):
    if is_remote(event, arguments):
        print(f"Forbidden: {event} {arguments}", file=sys.stderr, flush=True)
        os._exit(1)  # Google's clients would swallow an exception and try again.


def keep_jobs_in(folder):
    from apache_beam.runners.dataflow.dataflow_runner import DataflowRunner
    from apache_beam.runners.portability.stager import Stager

    run_pipeline = DataflowRunner.run_pipeline

    def run_and_keep(runner, pipeline, options):
        assert options.get_all_options()["dry_run"]
        result = run_pipeline(runner, pipeline, options)
        (folder / "staged").mkdir(parents=True)
        (folder / "job.json").write_text(runner.job.json())
        (folder / "pipeline.pb").write_bytes(runner.proto_pipeline.SerializeToString())
        for environment in runner.proto_pipeline.components.environments.values():
            for path, name, _ in Stager.extract_staging_tuple_iter(environment.dependencies):
                shutil.copy(path, folder / "staged" / name)
        return result

    DataflowRunner.run_pipeline = run_and_keep


if __name__ == "__main__":
    sys.addaudithook(forbid_remote_hosts)
    _, folder, *sys.argv = sys.argv
    keep_jobs_in(Path(folder))
    runpy.run_path(sys.argv[0], run_name="__main__")
