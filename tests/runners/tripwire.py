"""Kills a worker at an exact point of a job: just as it would touch a certain file."""

import os
import re
import signal
import sys

_PATH_ARGUMENT = {"open": 0, "os.remove": 0, "os.rename": 1}


def flags(pattern, marker):
    """Beam options that kill the first worker whose "EVENT PATH" matches `pattern`."""
    return [f"--environment_options=process_variables=TRIP_AT={pattern},TRIP_MARKER={marker}"]


def arm():
    """Called by each worker as it starts. The one that dies creates the marker."""
    if "TRIP_AT" not in os.environ:
        return
    pattern, marker = re.compile(os.environ["TRIP_AT"]), os.environ["TRIP_MARKER"]

    def trip(event, arguments):
        if event in _PATH_ARGUMENT and pattern.search(
            f"{event} {arguments[_PATH_ARGUMENT[event]]}"
        ):
            try:
                os.mkdir(marker)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(trip)
