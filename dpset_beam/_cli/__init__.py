"""The `dpset` command: its commands, flags, terminal output and jobs.

A command imports what it works with only when it runs, so that --help starts at once.
"""

import contextlib
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence

from dpset_beam import _progress
from dpset_beam._cli import arguments
from dpset_beam._cli.flags import paths
from dpset_beam._cli.jobs import start_up
from dpset_beam._cli.terminal import messages
from dpset_beam._warnings import strictly


def run() -> None:
    """The program's entry point."""
    # Collecting garbage among Beam's and Numba's many objects costs a quarter of a small job.
    gc.set_threshold(1_000_000)
    notice = "dpset: compiling for this machine; later runs will start sooner"
    _progress.on_first("kernels compiled", lambda: messages.say(notice, sys.stderr))
    status = main(owns_process=True)
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str] | None = None, *, owns_process: bool = False) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Some consoles have no ε.
    # Beam logs as it is imported, which would give the root logger a handler that prints all.
    logging.root.addHandler(logging.NullHandler())
    args = arguments.parse(sys.argv[1:] if argv is None else argv)
    try:
        with messages.logging_to_stderr(verbose=args.verbose), strictly(args.strict):
            paths.check(args)
            _configure_storage(args.beam_flags)
            with start_up.lean_imports(args) if owns_process else contextlib.nullcontext():
                args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        messages.error("interrupted")
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if args.verbose:
            raise
        messages.error(messages.describe(error))
        return 1
    return 0


def _configure_storage(beam_flags: list[str]) -> None:
    if beam_flags:
        from apache_beam.io.filesystems import FileSystems
        from apache_beam.options.pipeline_options import PipelineOptions

        FileSystems.set_options(PipelineOptions(beam_flags))
