"""The collector's steps: the check of each upload, and the shuffle that finds a user's others."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._errors import DpsetError
from dpset_beam._ids import hashing
from dpset_beam._ids.secret_keys import resolved_key
from dpset_beam._records import record_format
from dpset_beam._release import collecting
from dpset_beam._release.release import Release
from dpset_beam._transforms.batching.in_process import block_type
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.encode.late_rows import GroupOnTime
from dpset_beam._transforms.graph import guards
from dpset_beam._transforms.graph.gates import after


@beam.ptransform_fn
def JudgeUploads(uploads: beam.PCollection, release: Release, max_bytes: int, buckets: int) -> Any:
    """Turns the batches that `collecting.judge` takes into blocks of records, and rejects."""
    if type(max_bytes) is not int or max_bytes < 1:
        raise DpsetError(f"`max_bytes=` is a whole number above 0, not {max_bytes!r}")
    guards.guard(pipeline := uploads.pipeline, *release.paths)
    release.preflight(offline=guards.only_builds(pipeline))
    pair = beam.typehints.KV
    judge = beam.ParDo(_Judge(release, max_bytes, buckets))
    judge = judge.with_output_types(pair[int, pair[int, block_type(pipeline)]])
    keyed, rejects = uploads | "Judge" >> judge.with_outputs("rejects", main="blocks")
    rejects.element_type = pa.RecordBatch
    return keyed, rejects


@beam.ptransform_fn
def OnePerUser(keyed: beam.PCollection, buckets: int, *gates: beam.PCollection) -> beam.PCollection:
    """Turns those blocks into batches of `user`, `encoding` and `period`, once the gates pass."""
    groups = keyed | (beam.GroupByKey() if keyed.is_bounded else GroupOnTime())
    settle = beam.Map(_settle, buckets).with_output_types(pa.RecordBatch)
    return after(groups, "Wait", *gates) | "Settle" >> settle


class _Judge(beam.DoFn):
    """Emits the accepted records as blocks, keyed by their period and their users' bucket."""

    def __init__(self, release: Release, max_bytes: int, buckets: int) -> None:
        self._release, self._max_bytes, self._buckets = release, max_bytes, buckets

    def setup(self) -> None:
        self._key_id = hashing.key_id(resolved_key(self._release.key))

    def process(self, uploads: pa.RecordBatch) -> Iterator[Any]:
        plan = self._release.plan
        verdicts, encodings = collecting.judge(uploads, plan, self._key_id, self._max_bytes)
        for verdict, (counter, reason) in enumerate(collecting.REASONS.items()):
            if rejects := uploads.select(["user", "encoding"]).filter(verdicts == verdict):
                count(counter, len(rejects))
                reasons = pa.repeat(reason, len(rejects))
                yield beam.TaggedOutput("rejects", rejects.append_column("reason", reasons))
        accepted = np.flatnonzero(verdicts == collecting.ACCEPTED)
        keys = uploads["period"].to_numpy()[accepted] * self._buckets
        keys += hashing.partition_indexes(uploads["user"], self._buckets)[accepted]
        records, least = record_format.as_batch(uploads["user"], encodings), keys.min(initial=2**62)
        for key, chosen in _spans.members(keys - least):
            block = records.take(accepted[chosen]).serialize().to_pybytes()
            yield int(least + key), (len(chosen), block)


def _settle(group: tuple[int, Iterable[tuple[int, bytes]]], buckets: int) -> pa.RecordBatch:
    parts = [pa.ipc.read_record_batch(block, record_format.SCHEMA) for _, block in group[1]]
    kept, repeats = collecting.one_per_user(pa.concat_batches(parts))
    count("uploads_repeated", repeats)
    count("uploads_conflicting", sum(map(len, parts)) - len(kept) - repeats)
    return kept.append_column("period", pa.repeat(group[0] // buckets, len(kept)))
