"""A partition's records in one flat buffer, which may lie in memory or in a mapped file."""

import dataclasses
import mmap
from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import buffers, item_ids
from dpset_beam._kernels import band, lookup, query, wire
from dpset_beam._kernels.gather import gather
from dpset_beam._records.decoder import RUN, Solved, labels_of, row_keys_of, user_index
from dpset_beam._records.header import Header
from dpset_beam._records.record_format import Records
from dpset_beam.set_encoding_pb2 import SetEncoding

_ANSWERS = {query.NO: False, query.YES: True, query.NO_RECORD: None}


class Packed:
    """Like a `Decoder`, but it holds once what records have in common. Threads may share one."""

    def __init__(self, records: Records, key: bytes | None) -> None:
        fields, self._headers = records.fields, records.headers
        row_keys, labels = row_keys_of(records, key), labels_of(records)
        # Span 2i of the data is the user of record i, and span 2i + 1 its solution.
        sizes = fields[:, [wire.USER, wire.SOLUTION]]
        bounds = _spans.bounds_of(sizes.ravel())
        data = gather(records.data, fields[:, [wire.USER_AT, wire.SOLUTION_AT]].ravel(), bounds)
        shapes = [(0, 0, header.bits, header.accept, header.cuts) for header in self._headers]
        arrays: tuple[np.ndarray, ...] = (
            lookup.doubled(user_index(records.users)),
            band.with_spare(data),
            bounds,
            row_keys,
            labels,
            np.array(shapes, np.int64).reshape(-1, band.CUTS + 1),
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
        """Reads from a copy of its `buffer` from now on."""
        self._arrays = [np.ndarray(shape, kind, buffer, at) for shape, kind, at in self._layout]
        self.buffer = buffer

    def record(self, user: bytes) -> SetEncoding | None:
        """The record of a user, who is given as cleaned UTF-8."""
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
        """`find` and `answer` for one query of cleaned ids. None if the user has no record."""
        table, data, bounds, row_keys, labels, shapes, _, _ = self._arrays
        answer = query.contains(table, data, bounds, row_keys, labels, shapes, user, item)
        if answer != query.ASK_IN_BULK:
            return _ANSWERS[answer]
        owners = np.array([query.position(table, data, bounds, user) // 2])
        return bool(self.answer(owners, hashing.digests(item_ids([item])), np.arange(1))[0])

    def find(self, users: pa.Array, checksums: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The position of the record of each users[chosen[i]], or lookup.NOT_FOUND."""
        return lookup.find(*self._arrays[:3], *buffers(users), checksums, chosen) >> 1

    def answer(self, owners: np.ndarray, digests: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Whether the record owners[i] has digests[chosen[i]]."""
        answers = np.empty(len(owners), bool)
        for first in range(0, len(owners), RUN):
            run = slice(first, first + RUN)
            solved, places = self._unpacked(owners[run])
            answers[run] = solved.answer(places, digests, chosen[run])
        return answers

    def _unpacked(self, owners: np.ndarray) -> tuple[Solved, np.ndarray]:
        """A solution for each stretch of one owner, and which of those each owner has."""
        _, data, bounds, row_keys, labels, shapes, _, _ = self._arrays
        is_first = np.ones(len(owners), bool)
        is_first[1:] = owners[1:] != owners[:-1]
        asked = owners[is_first]
        shapes = shapes.take(labels := labels.take(asked), axis=0)
        shapes[:, band.START] = starts = bounds[1:].take(2 * asked)
        shapes[:, band.SIZE] = bounds[2:].take(2 * asked) - starts
        solved = Solved(row_keys.take(asked, axis=0), shapes, data, self._headers, labels)
        return solved, is_first.cumsum() - 1


def _blank(header: Header) -> SetEncoding:
    """A record with these settings, room for a salt and a checksum, and nothing else."""
    settings = {field.name: getattr(header, field.name) for field in dataclasses.fields(header)}
    settings.update(version=header.mechanism.version, mechanism=header.mechanism.number)
    return SetEncoding(**settings, salt=1, checksum=1)
