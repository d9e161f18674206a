"""A partition's records in one flat buffer, which may lie in memory or in a mapped file."""

import mmap
from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import buffers, item_ids
from dpset_beam._kernels import band, lookup, query, wire
from dpset_beam._kernels.gather import gather
from dpset_beam._records.debiasing import Debiasing, mixture_warning
from dpset_beam._records.header import Header
from dpset_beam._records.record_format import Records, user_index
from dpset_beam._records.solutions import RUN, SolutionTable, row_keys_of, shapes_of
from dpset_beam._warnings import warn_once
from dpset_beam.set_encoding_pb2 import SetEncoding

_ANSWERS = {query.NO: False, query.YES: True, query.NO_RECORD: None}


class CompactPartition:
    """One partition's records, laid out for serving. Threads may share one.

    It holds the users, their index and their solutions, and only once what records have in common.
    """

    def __init__(self, records: Records, key: bytes | None) -> None:
        fields, labels, self._headers = records.fields, records.labels, records.headers
        self._mixture = mixture_warning(records)
        # Span 2i of the data is the user of record i, and span 2i + 1 its solution.
        sizes = fields[:, [wire.USER, wire.SOLUTION]]
        bounds = _spans.bounds_of(sizes.ravel())
        data = gather(records.data, fields[:, [wire.USER_AT, wire.SOLUTION_AT]].ravel(), bounds)
        arrays: tuple[np.ndarray, ...] = (
            lookup.doubled(user_index(records.users)),
            band.with_spare(data),
            bounds,
            row_keys_of(records, key),
            labels,
            shapes_of(self._headers),
            fields[:, wire.SALT].astype(np.uint64),
            fields[:, wire.CHECKSUM].astype(np.uint32),
        )
        *starts, size = _spans.bounds_of(np.array([a.nbytes + -a.nbytes % 64 for a in arrays]))
        self._layout = [(a.shape, a.dtype, at) for a, at in zip(arrays, starts, strict=True)]
        # Unlike the heap, a mapping of its own goes back to the system with the partition.
        self.use(mmap.mmap(-1, size + 1, access=mmap.ACCESS_COPY))
        for target, array in zip(self._arrays, arrays, strict=True):
            target[...] = array

        # A record of another length has fields that we do not know, and is kept as it is.
        self._blanks = list(map(_blank, self._headers))
        lengths = np.array([blank.ByteSize() for blank in self._blanks])[labels]
        framed = sizes + (sizes > 0) + np.searchsorted(128 ** np.arange(5), sizes, "right")
        odd = lengths + framed[:, 0] + framed[:, 1] != np.diff(buffers(records.encodings)[1])
        self._odd = {at: records.encodings[at].as_py() for at in np.flatnonzero(odd).tolist()}
        self.nbytes = int(size) + sum(map(len, self._odd.values()))

    def use(self, buffer: Any) -> None:
        """Reads from this buffer from now on. It must be a copy of the present `buffer`."""
        self._arrays = [np.ndarray(shape, kind, buffer, at) for shape, kind, at in self._layout]
        self.buffer = buffer

    def record(self, user: bytes) -> SetEncoding | None:
        """Returns the record of a user, who is given as cleaned UTF-8."""
        table, data, bounds, _, labels, _, salts, sums = self._arrays
        if (span := query.position(table, data, bounds, user)) == lookup.NOT_FOUND:
            return None
        if (at := span // 2) in self._odd:
            return SetEncoding.FromString(self._odd[at])
        (record := SetEncoding()).CopyFrom(self._blanks[labels.item(at)])
        record.user, record.salt, record.checksum = user.decode(), salts.item(at), sums.item(at)
        record.solution = data[bounds.item(span + 1) : bounds.item(span + 2)].tobytes()
        return record

    def contains(self, user: bytes, item: bytes) -> bool | None:
        """Answers one query of cleaned ids, or returns None if the user has no record."""
        table, data, bounds, row_keys, labels, shapes, _, _ = self._arrays
        answer = query.contains(table, data, bounds, row_keys, labels, shapes, user, item)
        if answer != query.ASK_IN_BULK:
            return _ANSWERS[answer]
        owners = np.array([query.position(table, data, bounds, user) // 2])
        return bool(self.answer(owners, hashing.digests(item_ids([item])), np.arange(1))[0])

    def find(self, users: pa.Array, checksums: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Returns the position of the record of each users[chosen[i]], or lookup.NOT_FOUND."""
        return lookup.find(*self._arrays[:3], *buffers(users), checksums, chosen) >> 1

    def answer(self, owners: np.ndarray, digests: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Answers whether the record owners[i] has digests[chosen[i]]."""
        answers = np.empty(len(owners), bool)
        for first in range(0, len(owners), RUN):
            run = slice(first, first + RUN)
            table, places = self._unpacked(owners[run])
            answers[run] = table.answer(places, digests, chosen[run])
        return answers

    def debiased(self, owners: np.ndarray, answers: np.ndarray) -> np.ndarray:
        """Debiases answers[i], which the record owners[i] gave."""
        if self._mixture:
            warn_once(self._mixture)
        return Debiasing(self._headers).apply(answers, self._arrays[4].take(owners))

    def users(self) -> pa.Array:
        _, data, bounds = self._arrays[:3]
        spans = [None, pa.py_buffer(bounds), pa.py_buffer(data)]
        texts = pa.Array.from_buffers(pa.large_string(), len(bounds) - 1, spans)
        return texts.take(np.arange(0, len(texts), 2))

    def _unpacked(self, owners: np.ndarray) -> tuple[SolutionTable, np.ndarray]:
        """Returns a table with a row for each stretch of equal owners, and each owner's row."""
        _, data, bounds, row_keys, labels, shapes, _, _ = self._arrays
        is_first = np.ones(len(owners), bool)
        is_first[1:] = owners[1:] != owners[:-1]
        asked = owners[is_first]
        shapes = shapes.take(labels := labels.take(asked), axis=0)
        shapes[:, band.START] = starts = bounds[1:].take(2 * asked)
        shapes[:, band.SIZE] = bounds[2:].take(2 * asked) - starts
        table = SolutionTable(row_keys.take(asked, axis=0), shapes, data, self._headers, labels)
        return table, is_first.cumsum() - 1


def _blank(header: Header) -> SetEncoding:
    """A record with these settings, room for a salt and a checksum, and nothing else."""
    return SetEncoding(
        version=header.version,
        mechanism=header.mechanism.number,  # type: ignore[arg-type]
        epsilon=header.epsilon,
        bits=header.bits,
        accept=header.accept,
        false_negative_rate=header.false_negative_rate,
        key_id=header.key_id,
        truncates=header.truncates,
        pools=header.routing.pools,
        salt=1,
        checksum=1,
    )
