"""The `dpset` command: its commands, flags, terminal output and jobs.

A command imports what it works with only when it runs, so that --help starts at once.
"""

import contextlib
import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence

from dpset_beam import _progress
from dpset_beam._cli import arguments
from dpset_beam._cli.flags import paths
from dpset_beam._cli.jobs import signals, start_up
from dpset_beam._cli.jobs.outcome import Outcome
from dpset_beam._cli.terminal import messages
from dpset_beam._warnings import strictly, strictly_in_all_threads


def run() -> None:
    """The program's entry point."""
    # Collecting garbage among Beam's and Numba's many objects costs a quarter of a small job.
    gc.set_threshold(1_000_000)
    notice = "dpset: compiling for this machine; later runs will start sooner"
    _progress.on_first("kernels compiled", lambda: messages.say(notice, sys.stderr))
    signals.handle_sigterm()
    status = main(owns_process=True)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # The outcome is settled.
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str] | None = None, *, owns_process: bool = False) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Some consoles have no ε.
    # Beam logs as it is imported, which would give the root logger a handler that prints all.
    logging.root.addHandler(logging.NullHandler())
    argv = sys.argv[1:] if argv is None else argv
    outcome, is_verbose = Outcome(prints_json=arguments.asks_for_outcome(argv)), False
    try:
        args = arguments.parse(argv)
        args.outcome, is_verbose = outcome, args.verbose
        with (
            messages.logging_to_stderr(verbose=is_verbose),
            outcome.listening(),
            strictly(args.strict),
            strictly_in_all_threads(args.strict_workers),
        ):
            paths.check(args)
            _configure_storage(args.beam_flags)
            with start_up.lean_imports(args) if owns_process else contextlib.nullcontext():
                args.run(args)
        outcome.print()
        sys.stdout.flush()
    except arguments.UsageError as error:
        outcome.fail(error, error.message)
        raise
    except KeyboardInterrupt as interrupt:
        outcome.fail(interrupt, "interrupted")
        return signals.exit_status(interrupt)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        outcome.fail(error, messages.describe(error))
        if is_verbose:
            raise
        return 1
    return 0


def _configure_storage(beam_flags: list[str]) -> None:
    if beam_flags:
        from apache_beam.io.filesystems import FileSystems
        from apache_beam.options.pipeline_options import PipelineOptions

        FileSystems.set_options(PipelineOptions(beam_flags))
