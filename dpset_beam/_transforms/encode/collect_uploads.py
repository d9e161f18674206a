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
from dpset_beam._release import collecting
from dpset_beam._release.release import Release
from dpset_beam._transforms.batching import blocks
from dpset_beam._transforms.batching.in_process import block_type
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.encode.late_rows import GroupOnTime
from dpset_beam._transforms.graph import guards


@beam.ptransform_fn
def CollectUploads(
    uploads: beam.PCollection, release: Release, max_bytes: int, buckets: int
) -> Any:
    """Turns the batches that `collecting.judge` takes into batches of records and of rejects."""
    if type(max_bytes) is not int or max_bytes < 1:
        raise DpsetError(f"`max_bytes=` is a whole number above 0, not {max_bytes!r}")
    guards.guard(pipeline := uploads.pipeline, *release.paths)
    release.preflight(offline=guards.only_builds(pipeline))
    pair = beam.typehints.KV
    judge = beam.ParDo(_Judge(release, max_bytes, buckets))
    judge = judge.with_output_types(pair[int, pair[int, block_type(pipeline)]])
    keyed, rejects = uploads | "Judge" >> judge.with_outputs("rejects", main="blocks")
    rejects.element_type = pa.RecordBatch
    groups = keyed | (beam.GroupByKey() if uploads.is_bounded else GroupOnTime())
    settle = beam.Map(_settle, buckets).with_output_types(pa.RecordBatch)
    return groups | "Settle" >> settle, rejects


class _Judge(beam.DoFn):
    """Emits the accepted records as blocks, keyed by their period and their users' bucket."""

    def __init__(self, release: Release, max_bytes: int, buckets: int) -> None:
        self._release, self._max_bytes, self._buckets = release, max_bytes, buckets

    def setup(self) -> None:
        self._key_id = hashing.key_id(resolved_key(self._release.key))

    def process(self, uploads: pa.RecordBatch) -> Iterator[Any]:
        plan = self._release.plan
        verdicts, records = collecting.judge(uploads, plan, self._key_id, self._max_bytes)
        for verdict, (counter, reason) in enumerate(collecting.REASONS.items()):
            if rejects := uploads.select(["user", "encoding"]).filter(verdicts == verdict):
                count(counter, len(rejects))
                reasons = pa.repeat(reason, len(rejects))
                yield beam.TaggedOutput("rejects", rejects.append_column("reason", reasons))
        periods = uploads["period"].to_numpy()[verdicts == collecting.ACCEPTED]
        for period, chosen in _spans.members(periods):
            some = records.take(chosen)
            sizes = np.bincount(hashing.partition_indexes(some["user"], self._buckets))
            for bucket, block in blocks.split_records(blocks.pack_batch(some), self._buckets):
                yield period * self._buckets + bucket, (int(sizes[bucket]), block)


def _settle(group: tuple[int, Iterable[tuple[int, bytes]]], buckets: int) -> pa.RecordBatch:
    records = blocks.join_records(block for _, block in group[1])
    kept, repeats = collecting.one_per_user(records)
    count("users_collected", len(kept))
    count("uploads_repeated", repeats)
    count("uploads_conflicting", len(records) - len(kept) - repeats)
    return kept.append_column("period", pa.repeat(group[0] // buckets, len(kept)))
