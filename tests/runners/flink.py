"""A standalone Flink cluster, with Beam's job server in front of it.

with flink_cluster(parallelism=2) as cluster:
    subprocess.run(["dpset", "encode", ..., *cluster.flags])

"""

import contextlib
import functools
import json
import tempfile
import urllib.error
import urllib.request
from collections import Counter
from pathlib import Path

from tests.runners import engines
from tests.runners.servers import (
    LIGHT_JAVA,
    LOOPBACK,
    Server,
    Workers,
    free_ports,
    is_listening,
    java,
    wait_until,
)

_JOB_MANAGER = "org.apache.flink.runtime.entrypoint.StandaloneSessionClusterEntrypoint"
_TASK_MANAGER = "org.apache.flink.runtime.taskexecutor.TaskManagerRunner"
_JOB_SERVER = "org.apache.beam.runners.flink.FlinkJobServerDriver"
_EXPANSION_SERVICE = "org.apache.beam.sdk.expansion.service.ExpansionService"
_BUSY_JAVA = ["-Xmx6g", "-XX:+UseParallelGC"]
_IDLE_SECONDS = 5


class Cluster:
    """A job manager, task managers and a job server, each a process with a folder of its own."""

    def __init__(self, servers, folder, parallelism, task_managers, restarts, tuning, variables):
        self._variables = variables
        self._servers, self._folder, self._tuning = servers, folder, tuning
        self.parallelism, self._slots = parallelism, parallelism // task_managers
        self.workers = Workers(folder)
        rpc_port, rest_port, job_port, artifact_port = free_ports(4)
        self.master, self.job_endpoint = f"{LOOPBACK}:{rest_port}", f"{LOOPBACK}:{job_port}"
        settings = _settings(self._slots, restarts, rpc_port, rest_port)
        (folder / "config.yaml").write_text(json.dumps(settings))

        job_manager = self._start("job-manager", _JOB_MANAGER, "--configDir", folder)
        self.task_managers = [self._start_task_manager() for _ in range(task_managers)]
        job_server = self._start(
            "job-server",
            _JOB_SERVER,
            f"--flink-master={self.master}",
            f"--job-host={LOOPBACK}",
            f"--job-port={job_port}",
            f"--artifact-port={artifact_port}",
            "--expansion-port=-1",
        )
        job_server.wait_until(lambda: is_listening(job_port))
        job_manager.wait_until(lambda: is_listening(rest_port))
        self.task_managers[-1].wait_until(lambda: _slots(self.master) == parallelism)

    def _start(self, name, *arguments, tuning=LIGHT_JAVA):
        home = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=self._folder))
        command = java(engines.flink_jar(), home, *arguments, tuning=tuning)
        return self._servers.enter_context(Server(command, home / f"{name}.log", **self._variables))

    def _start_task_manager(self):
        arguments = _TASK_MANAGER, "--configDir", self._folder
        return self._start("task-manager", *arguments, tuning=self._tuning)

    def replace_dead_task_manager(self):
        """Waits until a task manager has been killed, and starts a new one with an empty folder."""
        (dead,) = wait_until(
            lambda: list(filter(Server.has_ended, self.task_managers)), "a task manager to die"
        )
        self.task_managers.remove(dead)
        self.task_managers.append(self._start_task_manager())

    @functools.cached_property
    def expansion_service(self):
        """Where Python gets Java's transforms, which then run inside the task managers."""
        (port,) = free_ports(1)
        # The older kind of source is Flink's own, whose offsets are in its checkpoints.
        options = ["--defaultEnvironmentType=EMBEDDED", "--experiments=use_deprecated_read"]
        options.append(f"--filesToStage={engines.flink_jar()}")
        server = self._start("expansion-service", _EXPANSION_SERVICE, str(port), *options)
        server.wait_until(lambda: is_listening(port))
        return f"{LOOPBACK}:{port}"

    @property
    def flags(self):
        """The Beam options that run a pipeline here, with one Python worker a slot."""
        return [
            "--runner=PortableRunner",
            f"--job_endpoint={self.job_endpoint}",
            f"--parallelism={self.parallelism}",
            f"--sdk_worker_parallelism={self._slots}",
            # Otherwise a worker stops whenever it is idle between two stages.
            f"--environment_cache_millis={1000 * _IDLE_SECONDS}",
            *self.workers.flags(),
        ]

    @property
    def variables(self):
        """What the commands of docs/release/running.md need to know."""
        return {
            "FLINK_MASTER": self.master,
            "JOB_SERVER": self.job_endpoint,
            "JOB_SERVER_JAR": str(engines.flink_jar()),
            "START_WORKER": str(self.workers.command),
        }

    def jobs(self):
        """Flink's summary of each job so far, oldest first."""
        jobs = _rest(self.master, "jobs/overview")["jobs"]
        return sorted(jobs, key=lambda job: job["start-time"])

    def _about(self, page="", job=-1):
        return _rest(self.master, f"jobs/{self.jobs()[job]['jid']}{page}")

    def tasks(self, job=-1):
        """Flink's account of each task of a job, by default the latest: name, metrics."""
        return self._about(job=job)["vertices"]

    def records_read(self, job=-1):
        """For each task manager that ran a part of a job, the shuffled records that it took in."""
        counts = Counter()
        for task in self.tasks(job):
            for part in self._about(f"/vertices/{task['id']}", job)["subtasks"]:
                counts[part["taskmanager-id"]] += part["metrics"]["read-records"]
        return list(counts.values())

    def checkpoints(self):
        """How many checkpoints the latest job has `completed`, and how often it was `restored`."""
        return self._about("/checkpoints")["counts"]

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
def flink_cluster(
    parallelism=2, folder=None, task_managers=1, restarts=0, tuning=_BUSY_JAVA, **variables
):
    """Runs a cluster that logs into `folder`, and whose processes have these variables.

    `tuning` has the task managers' Java options. Only the cluster can make a batch job restart:
    Beam's options for that apply to streams.
    """
    with contextlib.ExitStack() as stack:
        folder = Path(folder or stack.enter_context(tempfile.TemporaryDirectory()))
        yield Cluster(stack, folder, parallelism, task_managers, restarts, tuning, variables)


def _settings(slots, restarts, rpc_port, rest_port):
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
        # A dead task manager is noticed at the second heartbeat that cannot be sent.
        "heartbeat.interval": "1s",
        # Jobs share the cluster's copy of Beam, which then stays compiled between them.
        "classloader.resolve-order": "parent-first",
        "cluster.registration.max-timeout": "2s",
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
