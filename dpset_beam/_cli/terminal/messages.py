"""What commands say. A message is one line, unless it is wrapped to fit a terminal."""

import contextlib
import logging
import re
import sys
from collections.abc import Iterator
from typing import TextIO

from dpset_beam._beam_internals import GCP_MISSING, STEP_SUFFIX
from dpset_beam._cli.terminal.text import counted, wrapped
from dpset_beam._errors import OPTION, DpsetError, install_advice

OUT_OF_MEMORY = (
    "this job is too large for this machine's memory, in which the embedded runner keeps its whole "
    "shuffle; run it on Flink or Dataflow (--runner FlinkRunner; see docs/release/running.md)"
)
# A remote runner hands back a worker's traceback as text.
_WORKER_ERROR = re.compile(r"dpset_beam\._errors\.\w+: (.+)")
_FLAGS = {"nulls": "null", "format": "input-format", "key": "key-file"}
_FLAGS |= {"start": "from", "end": "until"}
# Those of the running command, for --json.
warnings: list[str] = []


def with_flags(message: str) -> str:
    """The message with each option that it marks, such as `header=False`, as its flag."""

    def flag(option: re.Match[str]) -> str:
        name, value = _FLAGS.get(option["name"], option["name"]).replace("_", "-"), option["value"]
        switches = {"": f"--{name}", "True": f"--{name}", "False": f"--no-{name}"}
        return switches.get(value, f"--{name} {value}")

    return OPTION.sub(flag, message)


def say(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    print(wrapped(text) if stream.isatty() else text, file=stream, flush=True)


def error(text: str) -> None:
    text = with_flags(text)
    for printed in warnings:
        text = text.replace(f"this warning: {printed}", "the warning above")
    say(f"dpset: error: {text}", sys.stderr)


def warn(text: str) -> None:
    warnings.append(with_flags(text))
    say(f"dpset: warning: {with_flags(text)}", sys.stderr)


def report_left_out(skipped: int, rejected: int, rejects: str) -> None:
    if skipped:
        warn(f"skipped {counted(skipped, 'row')} with a missing user or item")
    if rejected:
        rows = counted(rejected, "malformed row")
        warn(f"put {rows} in {rejects}" if rejects else f"left out {rows}")


def would(action: str) -> None:
    say(f"Dry run: would {action}. Nothing was changed.")


def describe(failure: BaseException) -> str:
    cause: BaseException | None = failure
    while cause is not None:
        if isinstance(cause, DpsetError):
            return STEP_SUFFIX.sub("", str(cause))
        if isinstance(cause, MemoryError):
            return OUT_OF_MEMORY
        if isinstance(cause, OSError) and cause.strerror:
            return f"{cause.filename}: {cause.strerror}" if cause.filename else cause.strerror
        if GCP_MISSING in str(cause):
            return f"Google Cloud paths need a library that is missing; {install_advice('gcp')}"
        if found := _WORKER_ERROR.findall(str(cause)):
            return STEP_SUFFIX.sub("", found[-1])
        cause = cause.__cause__ or cause.__context__
    last_line = (str(failure).strip().splitlines() or [""])[-1]
    return (
        f"{type(failure).__name__}: {STEP_SUFFIX.sub('', last_line)} (--verbose shows the details)"
    )


class _OwnWarnings(logging.Handler):
    """Prints our own warnings, once each. Beam logs failures too, which `describe` reports."""

    def __init__(self) -> None:
        super().__init__()
        self._printed: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if (
            record.name.startswith("apache_beam.runners.dataflow")
            and record.levelno == logging.INFO
        ):
            print(record.getMessage(), file=sys.stderr)  # The job's link and its states.
        elif record.name.startswith("dpset_beam") and record.levelno >= logging.WARNING:
            self._warn_once(record.getMessage())

    def _warn_once(self, message: str) -> None:
        # A list's ids are checked as its file is read, and again as they are asked.
        of_file = f": its {message.removeprefix('the ').partition(';')[0]}"
        if not any(message == printed or of_file in printed for printed in self._printed):
            self._printed.append(message)
            warn(message)


@contextlib.contextmanager
def logging_to_stderr(*, verbose: bool) -> Iterator[None]:
    handler = logging.StreamHandler() if verbose else _OwnWarnings()
    logging.getLogger("apache_beam" if verbose else "apache_beam.runners.dataflow").setLevel("INFO")
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
