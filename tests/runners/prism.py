"""Prism, Beam's own portable runner, with Python workers in their own processes."""

import contextlib
import tempfile
from pathlib import Path

from tests.runners import engines
from tests.runners.servers import LOOPBACK, Server, Workers, free_ports, is_listening


@contextlib.contextmanager
def prism(folder=None):
    """Starts Prism, which logs into `folder`, and yields the Beam options that use it.

    Prism listens on every interface, and has no setting that limits it to loopback.
    """
    with contextlib.ExitStack() as stack:
        folder = Path(folder or stack.enter_context(tempfile.TemporaryDirectory()))
        (port,) = free_ports(1)
        command = [engines.prism_program(), f"--job_port={port}", "--serve_http=false"]
        server = stack.enter_context(Server(command, folder / "prism.log"))
        server.wait_until(lambda: is_listening(port))
        yield [
            "--runner=PortableRunner",
            f"--job_endpoint={LOOPBACK}:{port}",
            *Workers(folder).flags,
        ]
