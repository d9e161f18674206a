"""The manual's command that runs pipelines/kafka_decode.py, with a client beside it."""

import contextlib
from collections import defaultdict

from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from tests.runners.broker import PARTITIONS, kafka_broker
from tests.runners.commands import as_a_reader, documented
from tests.runners.engines import ROOT
from tests.runners.servers import Server


@contextlib.contextmanager
def kafka_job(cluster, store, folder, backlog=()):
    """Starts a broker, asks the queries of `backlog`, and then submits the job."""
    (folder / "pipelines").symlink_to(ROOT / "pipelines")
    (folder / "flink-store").symlink_to(store)
    command = ["bash", "-euc", documented("FLINK=(", "kafka_decode.py")]
    with kafka_broker(folder) as broker, contextlib.closing(Job(broker)) as job:
        job.ask(backlog)
        services = {"BROKERS": broker, "EXPANSION_SERVICE": cluster.expansion_service}
        variables = as_a_reader(**services, **cluster.variables)
        with Server(command, folder / "job.log", **variables) as job.launcher:
            yield job
            cluster.cancel_jobs()


class Job:
    """Each query's Kafka key is its number.

    `asked_at` has the broker's time of each in milliseconds, and `answers` their Kafka messages.
    """

    launcher: Server

    def __init__(self, broker):
        self.asked_at, self.answers = [], defaultdict(list)
        self._producer = KafkaProducer(bootstrap_servers=broker)
        self._consumer = KafkaConsumer(
            bootstrap_servers=broker,
            group_id="dpset-answers",  # The job's, whose offsets this only looks at.
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            max_poll_records=100_000,
        )
        self._consumer.assign(_partitions("answers"))

    def close(self):
        self._producer.close()
        self._consumer.close()

    def ask(self, values):
        """Returns when the broker has them."""
        numbered = enumerate(values, len(self.asked_at))
        sent = [self._producer.send("queries", value, b"%d" % number) for number, value in numbered]
        self.asked_at += [receipt.get().timestamp for receipt in sent]

    def wait_until(self, condition, what):
        def is_met():
            while parts := self._consumer.poll(100):
                for message in (message for part in parts.values() for message in part):
                    self.answers[int(message.key)].append(message)
            return condition()

        self.launcher.wait_until(is_met, what)

    def wait_for_answers(self):
        self.wait_until(lambda: len(self.answers) == len(self.asked_at), "answer every query")

    def wait_for_checkpoint(self):
        """Until the job has committed its offsets past every query."""

        def is_committed():
            offsets = [self._consumer.committed(part) or 0 for part in _partitions("queries")]
            return sum(offsets) == len(self.asked_at)

        self.launcher.wait_until(is_committed, "commit its offsets")


def _partitions(topic):
    return [TopicPartition(topic, number) for number in range(PARTITIONS)]
