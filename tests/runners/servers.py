"""What both engines share: server processes, and Python workers that can be found and killed."""

import contextlib
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time

from tests.runners.engines import ROOT

LOOPBACK = "127.0.0.1"


def free_ports(count):
    with contextlib.ExitStack() as stack:
        held = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in held]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def wait_until(condition, what, seconds=180):
    """Polls until `condition()` is true, and returns its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what}.")
        time.sleep(0.1)
    return value


class Server:
    """A process that logs to a file. Leaving the `with` ends it and all that it started."""

    def __init__(self, command, log):
        self._log = log
        if shutil.which("setpriv"):  # The server then ends even if the tests are killed.
            command = ["setpriv", "--pdeathsig=KILL", *command]
        with log.open("w") as output:
            self._process = subprocess.Popen(
                command,
                cwd=log.parent,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        self.pid = self._process.pid

    def __enter__(self):
        return self

    def __exit__(self, *error):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        self._process.wait()

    def wait_until(self, ready):
        wait_until(lambda: self._process.poll() is not None or ready(), self._log.stem)
        if self._process.poll() is not None:
            raise RuntimeError(f"{self._log.stem} exited:\n{self._log.read_text()[-4000:]}")


class Workers:
    """Has a runner start each Python worker as a process, and notes their ids."""

    def __init__(self, folder):
        self._noted = folder / "worker-pids"
        self._noted.touch()
        self.command = folder / "start-worker"
        self.command.write_text(
            "#!/bin/sh\n"
            f"echo $$ >> {shlex.quote(str(self._noted))}\n"
            f"export PYTHONPATH={shlex.quote(str(ROOT))}\n"
            f'exec {shlex.quote(sys.executable)} -m tests.runners.worker "$@"\n'
        )
        self.command.chmod(0o755)
        self.flags = [
            "--environment_type=PROCESS",
            f"--environment_options=process_command={self.command}",
        ]

    def started(self):
        """The process ids of all workers so far, oldest first."""
        return [int(line) for line in self._noted.read_text().split()]
