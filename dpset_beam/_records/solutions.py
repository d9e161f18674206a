"""Reads solutions: the one place where a batch of digests meets the kernels."""

from collections.abc import Iterable
from typing import Self

import numpy as np
import pyarrow as pa

from dpset_beam._errors import MasterKeyError
from dpset_beam._ids import hashing
from dpset_beam._kernels import band, grid, wire
from dpset_beam._mechanisms.mechanism import Queries
from dpset_beam._records.header import Header
from dpset_beam._records.record_format import Records

# Queries are answered this many at a time, so that their hashed rows stay in the CPU's cache.
RUN = 2**14


class SolutionTable:
    """Records' solutions with the row keys that open them. Threads may share one.

    Solution i has the settings headers[labels[i]]. A query's *owner* is the index of its solution.
    """

    def __init__(
        self,
        row_keys: np.ndarray,
        shapes: np.ndarray,
        data: np.ndarray,
        headers: list[Header],
        labels: np.ndarray,
    ) -> None:
        self._row_keys, self._shapes, self._data = row_keys, shapes, data
        self._accept = shapes[:, band.ACCEPT].copy()
        self._mechanisms = list({header.mechanism for header in headers})
        self._headers, self._labels = headers, labels

    @classmethod
    def of(cls, records: Records, key: bytes | None) -> Self:
        check_key((header.key_id for header in records.headers), key)
        shapes = shapes_of(records.headers).take(records.labels, axis=0)
        shapes[:, band.START] = records.fields[:, wire.SOLUTION_AT]
        shapes[:, band.SIZE] = records.fields[:, wire.SOLUTION]
        return cls(row_keys_of(records, key), shapes, records.data, records.headers, records.labels)

    def answer(self, owners: np.ndarray, digests: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Answers whether the solution owners[i] has digests[chosen[i]]."""
        answers = np.empty(len(owners), bool)
        for first in range(0, len(owners), RUN):
            run = slice(first, first + RUN)
            readings = self.readings(owners[run], digests, chosen[run], whole=False)
            accept = self._accept.take(owners[run]) if len(self._accept) > 1 else self._accept
            np.less(readings, accept, out=answers[run])
        return answers

    def answer_all(self, owners: np.ndarray, users: pa.Array, items: np.ndarray) -> np.ndarray:
        """Asks owners[i] about users[i] and every item's digest. Returns a row for each user."""
        answers = np.empty((len(owners), len(items)), bool)
        routing, rest = self._headers[0].routing, np.arange(len(owners))
        if routing.shares_digests:
            tables = self._row_keys, self._shapes, self._data
            rest = grid.answer_short(owners, items, *tables, answers)
            owners, users = owners[rest], users.take(rest)
        step = max(1, RUN // len(items))
        chosen = None
        for first in range(0, len(rest), step):
            run = slice(first, first + step)
            repeated = owners[run].repeat(len(items))
            digests = routing.crossed(users[run], items)
            if chosen is None:
                chosen = np.arange(len(repeated)) % len(digests)
            some = self.answer(repeated, digests, chosen[: len(repeated)])
            answers[rest[run]] = some.reshape(-1, len(items))
        return answers

    def readings(
        self, owners: np.ndarray, digests: np.ndarray, chosen: np.ndarray, *, whole: bool = True
    ) -> np.ndarray:
        """Returns each query's reading. Unless `whole`, it stops once the answer is decided."""
        rows = hashing.rows(self._row_keys, owners, digests, chosen)
        records = (self._row_keys, self._shapes, self._data)
        if len(self._mechanisms) == 1:
            return self._mechanisms[0].read(Queries(rows, owners, *records), whole=whole)
        readings = np.empty(len(rows), np.int64)
        numbers = np.take([h.mechanism.number for h in self._headers], self._labels[owners])
        for mechanism in self._mechanisms:
            own = numbers == mechanism.number
            readings[own] = mechanism.read(Queries(rows[own], owners[own], *records), whole=whole)
        return readings


def shapes_of(headers: list[Header]) -> np.ndarray:
    """Returns a shape for each header, in which a solution's start and size are still 0."""
    shapes = [(0, 0, header.bits, header.accept, header.cuts) for header in headers]
    return np.array(shapes, np.int64).reshape(-1, band.CUTS + 1)


def row_keys_of(records: Records, key: bytes | None) -> np.ndarray:
    version, number, salt = records.fields[:, [wire.VERSION, wire.MECHANISM, wire.SALT]].T
    user_keys = hashing.user_keys(key, records.users)
    return hashing.row_keys(user_keys, version, number, salt.view(np.uint64))


def check_key(key_ids: Iterable[int], key: bytes | None) -> None:
    """Refuses a key that is not the records' own, which would give random answers."""
    expected = hashing.key_id(key)
    needed = next((each for each in key_ids if each != expected), None)
    if needed is None:
        return
    if key is None:
        fault = f"need the master key with id {needed:08x}; pass it as `key=`"
    elif needed == hashing.OPEN_KEY_ID:
        fault = "were made without a master key; leave the key out"
    else:
        fault = f"need the master key with id {needed:08x}, not {expected:08x}; use that key"
    raise MasterKeyError(f"the records {fault}")
