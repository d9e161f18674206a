"""A standalone Flink cluster, with Beam's job server in front of it.

    with flink(parallelism=2) as beam_flags:
        subprocess.run(["dpset", "encode", ..., *beam_flags])

`flink_cluster` yields the cluster itself, which also reports a job's shuffle bytes.
Run as a module, this serves one until it is interrupted.
Flink listens on loopback only. Beam's gRPC servers take every interface, whatever they are told.
"""

import contextlib
import json
import signal
import tempfile
import urllib.error
import urllib.request
from dataclasses import dataclass
from pathlib import Path
from shlex import quote

from tests.runners import engines
from tests.runners.servers import LOOPBACK, Server, Workers, free_ports, is_listening, wait_until

_JOB_MANAGER = "org.apache.flink.runtime.entrypoint.StandaloneSessionClusterEntrypoint"
_TASK_MANAGER = "org.apache.flink.runtime.taskexecutor.TaskManagerRunner"
_JOB_SERVER = "org.apache.beam.runners.flink.FlinkJobServerDriver"
# Only the task manager moves data, so only there does Java's optimizing compiler pay.
_LIGHT = ["-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
_BUSY = ["-Xmx6g", "-XX:+UseParallelGC"]
_IDLE_SECONDS = 5


@dataclass(frozen=True)
class Cluster:
    parallelism: int
    master: str
    job_endpoint: str
    workers: Workers
    server_pids: list[int]

    @property
    def flags(self):
        """The Beam options that run a pipeline here, with one Python worker a slot."""
        return [
            "--runner=PortableRunner",
            f"--job_endpoint={self.job_endpoint}",
            f"--parallelism={self.parallelism}",
            f"--sdk_worker_parallelism={self.parallelism}",
            # Otherwise a worker stops whenever it is idle between two stages.
            f"--environment_cache_millis={1000 * _IDLE_SECONDS}",
            *self.workers.flags,
        ]

    @property
    def exports(self):
        """Shell lines that set the variables of docs/running.md."""
        variables = {
            "FLINK_MASTER": self.master,
            "JOB_SERVER_JAR": engines.flink_jar(),
            "START_WORKER": self.workers.command,
        }
        return "".join(f"export {name}={quote(str(value))}\n" for name, value in variables.items())

    def jobs(self):
        """Flink's summary of each job so far, oldest first."""
        jobs = _rest(self.master, "jobs/overview")["jobs"]
        return sorted(jobs, key=lambda job: job["start-time"])

    def tasks(self):
        """Flink's account of each task of the latest job: name, parallelism, metrics."""
        return _rest(self.master, f"jobs/{self.jobs()[-1]['jid']}")["vertices"]

    def shuffle_bytes(self):
        """The bytes that the latest job's tasks sent to one another, over all of its edges."""
        return sum(task["metrics"]["write-bytes"] for task in self.tasks())

    def cancel_jobs(self):
        """Frees the slots that unfinished jobs hold."""

        def unfinished():
            ended = ("FINISHED", "FAILED", "CANCELED")
            return [job["jid"] for job in self.jobs() if job["state"] not in ended]

        for job in unfinished():
            _rest(self.master, f"jobs/{job}?mode=cancel", method="PATCH")
        wait_until(lambda: not unfinished(), "Flink to cancel its jobs")


@contextlib.contextmanager
def flink(parallelism=2):
    """Starts a cluster and yields the Beam options that run a pipeline on it."""
    with flink_cluster(parallelism) as cluster:
        yield cluster.flags


@contextlib.contextmanager
def flink_cluster(parallelism=2, folder=None, restarts=0):
    """Starts a job manager, a task manager and a job server, which log into `folder`.

    Only the cluster can make a batch job retry: Beam's option for it applies to streams.
    """
    with contextlib.ExitStack() as stack:
        folder = Path(folder or stack.enter_context(tempfile.TemporaryDirectory()))
        rpc_port, rest_port, job_port, artifact_port = free_ports(4)
        master = f"{LOOPBACK}:{rest_port}"
        settings = _settings(folder, parallelism, restarts, rpc_port, rest_port)
        (folder / "config.yaml").write_text(json.dumps(settings))

        def start(name, tuning, *arguments):
            java = ["java", *tuning, f"-Djava.io.tmpdir={folder}"]
            java += [f"--add-opens={package}=ALL-UNNAMED" for package in engines.JAVA_OPENS]
            command = [*java, "-cp", engines.flink_jar(), *arguments]
            return stack.enter_context(Server(command, folder / f"{name}.log"))

        job_manager = start("job-manager", _LIGHT, _JOB_MANAGER, "--configDir", folder)
        task_manager = start("task-manager", _BUSY, _TASK_MANAGER, "--configDir", folder)
        job_server = start(
            "job-server",
            _LIGHT,
            _JOB_SERVER,
            f"--flink-master={master}",
            f"--job-host={LOOPBACK}",
            f"--job-port={job_port}",
            f"--artifact-port={artifact_port}",
            "--expansion-port=-1",
        )
        job_server.wait_until(lambda: is_listening(job_port))
        job_manager.wait_until(lambda: is_listening(rest_port))
        task_manager.wait_until(lambda: _slots(master) == parallelism)
        pids = [job_manager.pid, task_manager.pid, job_server.pid]
        yield Cluster(parallelism, master, f"{LOOPBACK}:{job_port}", Workers(folder), pids)


def _settings(folder, slots, restarts, rpc_port, rest_port):
    return {
        "jobmanager.rpc.address": LOOPBACK,
        "jobmanager.rpc.port": rpc_port,
        "jobmanager.bind-host": LOOPBACK,
        "rest.address": LOOPBACK,
        "rest.bind-address": LOOPBACK,
        "rest.port": rest_port,
        "taskmanager.host": LOOPBACK,
        "taskmanager.bind-host": LOOPBACK,
        "taskmanager.numberOfTaskSlots": slots,
        "restart-strategy.type": "fixed-delay",
        "restart-strategy.fixed-delay.attempts": restarts,
        # Any sooner, and Beam would hand the task the dead worker from its cache.
        "restart-strategy.fixed-delay.delay": f"{_IDLE_SECONDS + 1}s",
        "io.tmp.dirs": str(folder),
        # Jobs share the cluster's copy of Beam, which then stays compiled between them.
        "classloader.resolve-order": "parent-first",
        "cluster.registration.max-timeout": "1s",
        "cluster.registration.error-delay": "1s",
        "metrics.fetcher.update-interval": "500ms",
        # Flink's start scripts would derive these from one total.
        "taskmanager.cpu.cores": slots,
        "taskmanager.memory.framework.heap.size": "128m",
        "taskmanager.memory.framework.off-heap.size": "128m",
        "taskmanager.memory.task.heap.size": "4g",
        "taskmanager.memory.task.off-heap.size": "1g",
        "taskmanager.memory.managed.size": "1g",
        "taskmanager.memory.network.min": "256m",
        "taskmanager.memory.network.max": "256m",
        "taskmanager.memory.jvm-metaspace.size": "256m",
        "taskmanager.memory.jvm-overhead.min": "256m",
        "taskmanager.memory.jvm-overhead.max": "256m",
    }


def _slots(master):
    try:
        return _rest(master, "overview")["slots-total"]
    except urllib.error.HTTPError:  # The job manager listens before it is ready.
        return 0


def _rest(master, path, method="GET"):
    request = urllib.request.Request(f"http://{master}/{path}", method=method)
    with urllib.request.urlopen(request, timeout=60) as response:
        return json.load(response)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt), flink_cluster() as running:
        print(running.exports, end="", flush=True)
        signal.pause()
