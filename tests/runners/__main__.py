"""Serves Flink, an emulator of S3 and a Kafka broker until Ctrl-C, for docs/release/running.md."""

import contextlib
import shlex
import signal
import tempfile
from pathlib import Path

from tests.emulators import serve
from tests.runners.broker import kafka_broker
from tests.runners.flink import flink_cluster
from tests.runners.servers import confined

with (
    contextlib.suppress(KeyboardInterrupt),
    confined(),
    tempfile.TemporaryDirectory() as folder,
    serve("s3") as s3,
    flink_cluster(task_managers=2, **s3.environment) as cluster,
    kafka_broker(Path(folder)) as broker,
):
    services = {"BROKERS": broker, "EXPANSION_SERVICE": cluster.expansion_service}
    variables = {**cluster.variables, **s3.environment, "BUCKET": s3.new_bucket(), **services}
    for name, value in variables.items():
        print(f"export {name}={shlex.quote(value)}", flush=True)
    signal.pause()
