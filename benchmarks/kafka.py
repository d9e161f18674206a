"""The rate and the delays of pipelines/kafka_decode.py on Flink: python -m benchmarks.kafka

The job is the manual's command. The broker, two task managers, their workers and the
client share this machine. A delay runs from the broker's taking a query to its taking the answer,
by its own clock.
"""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tests.runners.commands import dpset, run
from tests.runners.engines import ROOT
from tests.runners.flink import flink_cluster
from tests.runners.kafka_job import Job, kafka_job
from tests.runners.servers import confined

USERS = 20_000  # Those of the sample.
BACKLOG = 120_000
# Queries a second, and for how many seconds.
STREAMS = {"busy": (1000, 15), "quiet": (4, 30)}
_MOST_SENDS_A_SECOND = 100


def measure(folder: Path) -> Iterator[tuple[str, str]]:
    store = folder / "store"
    run(sys.executable, ROOT / "pipelines/make_sample.py", folder)
    dpset("encode", folder / "visits.csv", "--epsilon=3", "--output", store)
    with (
        flink_cluster(parallelism=2, task_managers=2) as cluster,
        kafka_job(cluster, store, folder, _queries(BACKLOG)) as job,
    ):
        times = np.sort(_answered_at(job, 0))
        # The first third warms Java up.
        warm = times[BACKLOG // 3 :]
        rate = 1000 * len(warm) / (warm[-1] - warm[0])
        yield (f"Kafka, a backlog of {BACKLOG:,} queries", f"{rate:,.0f} queries a second")

        for name, (rate, seconds) in STREAMS.items():
            first = len(job.asked_at)
            _ask_steadily(job, rate, seconds)
            asked = np.array(job.asked_at[first:])
            median, tail = np.percentile(_answered_at(job, first) - asked, [50, 99])
            sent = 1000 * len(asked) / (asked.max() - asked.min())
            yield (
                f"Kafka, a {name} stream: {len(asked):,} queries at {sent:,.0f} a second",
                f"median delay {median:.0f} ms, 99th percentile {tail:.0f} ms",
            )


def _queries(count: int) -> list[bytes]:
    users = np.random.default_rng(0).integers(USERS, size=count)
    return [json.dumps({"user": f"user{user}", "item": "/page/1"}).encode() for user in users]


def _ask_steadily(job: Job, rate: int, seconds: int) -> None:
    queries, step = _queries(rate * seconds), max(1, rate // _MOST_SENDS_A_SECOND)
    # Sends come at random times, or they could keep step with the job's own timers.
    times = np.sort(np.random.default_rng(0).uniform(0, seconds, len(queries) // step))
    for number, due in enumerate(time.monotonic() + times):
        time.sleep(max(0, due - time.monotonic()))
        job.ask(queries[number * step : (number + 1) * step])


def _answered_at(job: Job, first: int) -> np.ndarray:
    job.wait_for_checkpoint()  # Reading answers sooner would take the job's processors.
    job.wait_for_answers()
    answers = [job.answers[number][0] for number in range(first, len(job.asked_at))]
    if any(json.loads(answer.value)["member"] is None for answer in answers):
        raise RuntimeError("a query missed the store, and cost less than a real one")
    return np.array([answer.timestamp for answer in answers])


if __name__ == "__main__":
    print("| work | measured |\n|---|---|")
    with confined(), tempfile.TemporaryDirectory() as scratch:
        for work, measured in measure(Path(scratch)):
            print(f"| {work} | {measured} |", flush=True)
