"""Makes a scheduler's SIGTERM stop a command as Ctrl-C does, with its refund and clean-up."""

import signal
import sys


class Terminated(KeyboardInterrupt):
    """The interrupt that SIGTERM raises."""


def handle_sigterm() -> None:
    signal.signal(signal.SIGTERM, _terminate)


def _terminate(*_: object) -> None:
    # Schedulers repeat the signal, which must not cut short the clean-up after the first.
    if not isinstance(sys.exception(), KeyboardInterrupt):
        raise Terminated


def exit_status(interrupt: KeyboardInterrupt) -> int:
    """The status by which a shell reports a death by that signal."""
    return 128 + (signal.SIGTERM if isinstance(interrupt, Terminated) else signal.SIGINT)
