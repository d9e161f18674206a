"""Beam counters. They describe the raw input, so they are not private."""

from apache_beam.metrics import Metrics

from dpset_beam import _progress

NAMESPACE = "dpset"


def count(name: str, amount: int) -> None:
    if amount:
        Metrics.counter(NAMESPACE, name).inc(int(amount))
        _progress.advance(name.replace("_", " "), int(amount))
