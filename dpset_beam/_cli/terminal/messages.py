"""What commands say. A message is one line, unless it is wrapped to fit a terminal."""

import contextlib
import logging
import re
import sys
from collections.abc import Iterator
from typing import TextIO

from dpset_beam._cli.terminal.text import wrapped
from dpset_beam._errors import DpsetError

OUT_OF_MEMORY = (
    "this job is too large for this machine's memory, in which the embedded runner keeps its whole "
    "shuffle; run it on Flink or Dataflow (--runner FlinkRunner; see docs/running.md)"
)
# A remote runner hands back a worker's traceback as text.
_WORKER_ERROR = re.compile(r"dpset_beam\._errors\.\w+: (.+)")
_STEP = re.compile(r" \[while running '.*")


def say(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    print(wrapped(text) if stream.isatty() else text, file=stream, flush=True)


def error(text: str) -> None:
    say(f"dpset: error: {text}", sys.stderr)


def warn(text: str) -> None:
    say(f"dpset: warning: {text}", sys.stderr)


def compiling() -> None:
    say("dpset: compiling for this machine; later runs will start sooner", sys.stderr)


def would(action: str) -> None:
    say(f"Dry run: would {action}. Nothing was changed.")


def describe(failure: BaseException) -> str:
    cause: BaseException | None = failure
    while cause is not None:
        if isinstance(cause, DpsetError):
            return _STEP.sub("", str(cause))
        if isinstance(cause, MemoryError):
            return OUT_OF_MEMORY
        if isinstance(cause, OSError) and cause.strerror:
            return f"{cause.filename}: {cause.strerror}" if cause.filename else cause.strerror
        if "GCP dependencies are not installed" in str(cause):
            return "Google Cloud paths need the gcp extra; install it with: pip install '.[gcp]'"
        if found := _WORKER_ERROR.findall(str(cause)):
            return _STEP.sub("", found[-1])
        cause = cause.__cause__ or cause.__context__
    last_line = (str(failure).strip().splitlines() or [""])[-1]
    return f"{type(failure).__name__}: {_STEP.sub('', last_line)} (--verbose shows the details)"


class _OwnWarnings(logging.Handler):
    """Beam logs each failure with its traceback, and `describe` reports it anyway."""

    def emit(self, record: logging.LogRecord) -> None:
        if (
            record.name.startswith("apache_beam.runners.dataflow")
            and record.levelno == logging.INFO
        ):
            print(record.getMessage(), file=sys.stderr)  # The job's link and its states.
        elif record.name.startswith("dpset_beam") and record.levelno >= logging.WARNING:
            warn(record.getMessage())


@contextlib.contextmanager
def logging_to_stderr(*, verbose: bool) -> Iterator[None]:
    handler = logging.StreamHandler() if verbose else _OwnWarnings()
    logging.getLogger("apache_beam" if verbose else "apache_beam.runners.dataflow").setLevel("INFO")
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
