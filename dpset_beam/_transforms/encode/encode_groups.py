"""The step that turns each shuffled group into whole sets, and those into records."""

import hmac
from collections.abc import Iterator
from datetime import date
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._errors import MasterKeyError
from dpset_beam._ids import secret_keys
from dpset_beam._ids.conversion import buffers
from dpset_beam._mechanisms.noise import NoiseKey
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._records.encoder import check_sizes, encode_sets
from dpset_beam._release.grouping import on_roster
from dpset_beam._release.release import Release
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.encode.group_sets import whole_sets

_BATCH_BYTES = 2**22


class EncodeGroups(beam.DoFn):
    """Emits batches of records, and as "sizes" each `user` with the number of `pairs`."""

    def __init__(self, release: Release, window_coder: Any) -> None:
        self._release, self._window_coder = release, window_coder

    def setup(self) -> None:
        references = self._release.key, self._release.noise_key
        self._key, self._noise_key = map(secret_keys.resolved_key, references)
        if self._key and self._noise_key and hmac.compare_digest(self._key, self._noise_key):
            raise MasterKeyError(
                "the noise key is the master key, which readers hold; make another with "
                "`dpset keygen`"
            )

    def process(
        self, group: tuple[Any, Any], release_id: bytes, window: Any = beam.DoFn.WindowParam
    ) -> Iterator[Any]:
        plan, has_roster = self._release.plan, self._release.has_roster
        # An unlisted user's set may be of any size.
        sets, roster = whole_sets(group[1], None if has_roster else plan)
        sets, unlisted = on_roster(sets, roster if has_roster or plan.pools else None)
        due = self._release.due
        by_period: list[tuple[date | None, Sets]] = [*due.split(sets)] if due else [(None, sets)]
        for _, some in by_period:
            check_sizes(some, plan)
        count("users_not_listed", unlisted)
        count("sets_truncated", (sets.sizes > plan.max_items).sum() if plan.truncate else 0)
        sizes = {"user": sets.users, "pairs": sets.sizes}
        yield beam.TaggedOutput(
            "sizes", pa.record_batch(sizes, metadata={"unlisted": str(unlisted)})
        )
        for period, some in () if self._release.is_rehearsal else by_period:
            noise_key = self._noise_key_for(window, release_id, period)
            for batch in _cut_by_length(encode_sets(some, plan, self._key, noise_key)):
                yield _with_period(batch, period) if period else batch
        count("users_encoded", len(sets))

    def _noise_key_for(
        self, window: Any, release_id: bytes, period: date | None
    ) -> NoiseKey | None:
        if self._noise_key is None:
            return None
        # The coder rounds times to milliseconds.
        name = b"%d:%s" % (window.max_timestamp().micros, self._window_coder.encode(window))
        # Otherwise a set that is the same in two periods would give the same record, and show it.
        name += period.isoformat().encode() if period else b""
        return NoiseKey(self._noise_key, release_id, name)


def _with_period(records: pa.RecordBatch, period: date) -> pa.RecordBatch:
    return records.append_column("period", pa.repeat(period.toordinal(), len(records)))


def _cut_by_length(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Batches that end where the records' own lengths say, which are public.

    The encoder's runs end where the exact sizes of the sets say, and a sink might keep those ends.
    """
    held: list[pa.RecordBatch] = []
    for batch in batches:
        held.append(batch)
        if sum(part["encoding"].nbytes for part in held) > _BATCH_BYTES:
            joined = pa.concat_batches(held)
            *full, last = _spans.runs(np.diff(buffers(joined["encoding"])[1]), _BATCH_BYTES)
            # Copies, since a slice would carry its neighbours' bytes along.
            yield from (pa.concat_batches([joined[run]]) for run in full)
            held = [joined[last]]
    if held:
        yield pa.concat_batches(held)


def headcounts(sizes: pa.RecordBatch) -> tuple[int, int]:
    """How many of a group's users with rows are on the roster, and how many are not."""
    return int(np.count_nonzero(sizes["pairs"])), int(sizes.schema.metadata[b"unlisted"])
