"""What several test modules share."""

import contextlib
import os
import pickle
import tempfile
import uuid
from pathlib import Path
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.options.pipeline_options import PipelineOptions
from scipy import stats

from dpset_beam import EncodeSets, Plan, _filesystem, encode
from dpset_beam._filesystem import files, publishing
from dpset_beam._ids import hashing
from dpset_beam._records import record_format
from dpset_beam._records.record_format import Records
from dpset_beam._release.output import Output
from dpset_beam._store.manifest import ReleaseFacts

ROOT = Path(__file__).parents[1]
KEY = bytes(range(32))
# An item of the set is missed once in 4 billion times, so tests may expect every one to be found.
SURE = Plan(30)
# The chance that one statistical check fails by luck. A test makes fewer than a thousand.
LUCK = 1e-9


def fits_rate(hits, trials, rate):
    """Whether so many hits are plausible. The rates hold to within the failure bound."""
    low = stats.binom.ppf(LUCK / 2, trials, max(0, rate - 2**-16))
    return low <= hits <= stats.binom.isf(LUCK / 2, trials, min(1, rate + 2**-16))


def is_uniform(values, count):
    return stats.chisquare(np.bincount(np.asarray(values, np.int64), minlength=count)).pvalue > LUCK


def pipeline(*flags):
    return beam.Pipeline("FnApiRunner", PipelineOptions(list(flags)))


def stream_pipeline():
    return beam.Pipeline("BundleBasedDirectRunner", PipelineOptions(["--streaming"]))


def run(build, make_pipeline=pipeline):
    """The elements of the PCollection that `build` returns, and the job's counters."""
    with tempfile.TemporaryDirectory() as folder:
        p = make_pipeline()
        _ = build(p) | "Collect" >> beam.Map(_save, f"{folder}/{uuid.uuid4().hex}")
        result = p.run()
        result.wait_until_finish()
        elements = []
        for path in Path(folder).iterdir():
            with path.open("rb") as file, contextlib.suppress(EOFError):
                while True:
                    elements.append(pickle.load(file))
    counters = {}
    for counter in result.metrics().query()["counters"]:
        name = counter.key.metric.name
        counters[name] = counters.get(name, 0) + counter.result
    return elements, counters


def _save(element, path):
    with open(path, "ab") as file:
        file.write(pickle.dumps(element))


class InLists(beam.DoFn):
    """A batched DoFn, as Beam's DataFrame sinks are."""

    def __init__(self, element_type):
        self.element_type = element_type

    def process_batch(self, batch):
        yield batch

    def get_input_batch_type(self, _):
        return list[self.element_type]

    get_output_batch_type = get_input_batch_type

    def infer_output_type(self, input_type):
        return input_type


def records_of(sets, plan=SURE, key=None):
    return [encode(items, plan, user=user, key=key) for user, items in sets.items()]


def pooled_records(sets, plan, key=None):
    """Every pool of these users' sets, whose ids are taken exactly."""
    rows = [(user, item) for user, items in sets.items() for item in items]
    with tempfile.TemporaryDirectory() as folder:
        key_file = key and Path(folder, "master.key")
        if key:
            key_file.write_text(key.hex())
        encode_sets = EncodeSets(plan, key=key_file, expected_rows=1)
        records, _ = run(lambda p: p | beam.Create(rows).with_output_types(Any) | encode_sets)
    return sorted(records, key=lambda record: int(record.user))


def exists(path):
    return _filesystem.is_file(path) or _filesystem.is_folder(path)


def begin_store(directory, overwrite=False):
    output = Output(os.fspath(directory), overwrite)
    output.check([])
    return output.begin([], publishing.new_job(), None)


def stage_store(writer, records, partitions):
    parsed = Records.parse(record_format.serialized(records))
    indexes = hashing.partition_indexes(parsed.users, partitions)
    return [
        writer.stage(index, Records.parse(parsed.encodings.filter(indexes == index)))
        for index in sorted(set(indexes.tolist()))
    ]


def write_store(directory, records, partitions=1, overwrite=False, releases=None):
    """A store with a chosen number of partitions, without the cost of a pipeline."""
    writer = begin_store(directory, overwrite)
    writer.commit(
        partitions, stage_store(writer, records, partitions), releases or [ReleaseFacts()]
    )
    return directory


def files_of(directory):
    paths = sorted(path for path in Path(directory).rglob("*") if path.is_file())
    return {str(path.relative_to(directory)): path.read_bytes() for path in paths}


@contextlib.contextmanager
def meanwhile(monkeypatch, operation, other_job):
    """Stalls the block just before its first use of a storage operation, while another job runs."""
    real, stalled = getattr(files, operation), []

    def stall(*arguments):
        monkeypatch.setattr(files, operation, real)
        stalled.append(other_job())
        return real(*arguments)

    monkeypatch.setattr(files, operation, stall)
    yield
    assert stalled
