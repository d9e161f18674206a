"""Evens out the size of batches."""

from collections.abc import Iterator

import pyarrow as pa

BATCH_ROWS = 2**19
BATCH_BYTES = 2**25


class Batcher:
    """Joins small batches and cuts large ones. Those of a fair size pass without a copy."""

    def __init__(self) -> None:
        self._waiting: list[pa.RecordBatch] = []
        self._load = 0.0

    def add(self, batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
        if not len(batch):
            return
        load = max(len(batch) / BATCH_ROWS, batch.nbytes / BATCH_BYTES)
        if load > 1.1 and len(batch) > 1:
            yield from self.add(batch[: len(batch) // 2])
            yield from self.add(batch[len(batch) // 2 :])
            return
        if self._waiting and (self._load + load > 1 or batch.schema != self._waiting[0].schema):
            yield from self.flush()
        self._waiting.append(batch)
        self._load += load
        if self._load > 0.25:
            yield from self.flush()

    def flush(self) -> Iterator[pa.RecordBatch]:
        waiting, self._waiting, self._load = self._waiting, [], 0.0
        if waiting:
            yield from pa.Table.from_batches(waiting).combine_chunks().to_batches()
