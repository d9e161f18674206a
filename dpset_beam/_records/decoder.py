"""Answers queries from records."""

import numpy as np
import pyarrow as pa

from dpset_beam._errors import InputError, MasterKeyError, RecordError
from dpset_beam._ids import hashing, pools
from dpset_beam._ids.conversion import Ids, buffers, item_ids, require_present, user_ids
from dpset_beam._ids.plain import few_plain
from dpset_beam._ids.positions import check_order
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._kernels import band, lookup, query, wire
from dpset_beam._mechanisms.mechanism import Queries
from dpset_beam._records import record_format
from dpset_beam._records.header import Header
from dpset_beam._records.record_format import Record, Records
from dpset_beam.set_encoding_pb2 import SetEncoding

# Queries are answered this many at a time, so that their hashed rows stay in the CPU's cache.
RUN = 2**14


def decode(
    encoding: SetEncoding | bytes,
    items: Ids,
    *,
    key: bytes | KeyReference = None,
    user: str | bytes | int | None = None,
) -> np.ndarray:
    """Answers, for each item, whether the record's set has it. This spends no privacy.

    Args:
        encoding: A record, or its serialized bytes.
        items: Text, bytes or integers, in a list, NumPy array or Arrow array.
        key: The master key that the record was made with, if any: its 32 bytes, or a reference
            such as a `KeyFile` or its path.
        user: Whose items they are, which a pooled record needs. It must be that user's record.

    Returns:
        A NumPy array of bool. The same record always gives the same answers.
    """
    encoding, key = record_format.to_bytes(encoding), resolved_key(key)
    if user is None and (few := _decode_few(encoding, items, key)) is not None:
        return few
    check_order(items)
    decoder = Decoder(Records.parse(record_format.serialized([encoding])), key)
    ids, name = require_present(item_ids(items), "item"), _checked_user(decoder, user)
    answers, owners, chosen = np.empty(len(ids), bool), np.zeros(RUN, np.int64), np.arange(RUN)
    for first in range(0, len(ids), RUN):
        digests = hashing.digests(ids[first : first + RUN])
        count = len(digests)
        if decoder.pools:
            digests = pools.pair_digests(name.take(owners[:count]), digests)
        answers[first : first + count] = decoder.answer(owners[:count], digests, chosen[:count])
    return answers


def _checked_user(decoder: "Decoder", user: object) -> pa.Array:
    """The user as an array of one id, if the decoder's one record is theirs."""
    if user is None and decoder.pools:
        raise InputError(
            "this record is a pool, which holds many users' items; say whose with user="
        )
    name = decoder.users if user is None else require_present(user_ids([user]), "user")
    if not (wanted := pools.ids_of(name, decoder.pools)).equals(decoder.users):
        raise InputError(
            f"that user's record is the one with the id {wanted[0].as_py()!r}, not this"
        )
    return name


def _decode_few(encoding: bytes, items: Ids, key: bytes | None) -> np.ndarray | None:
    """The short way for a short list of plain ids. None leaves the work to the bulk path."""
    if (ids := few_plain(items)) is None:
        return None
    header, user, data, fields = Record.parse(encoding)
    if header.pools:
        return None
    if header.key_id != hashing.key_id(key):
        check_key(np.array([header.key_id]), key)
    salt, mechanism = fields[wire.SALT] % 2**64, header.mechanism
    row_key = hashing.row_key(key, user, mechanism.version, mechanism.number, salt)
    solution = fields[wire.SOLUTION_AT], fields[wire.SOLUTION]
    shape = np.array([(*solution, header.bits, header.accept, header.cuts)])
    answers = [query.member(row_key, shape, data, item) for item in ids]
    return None if query.ASK_IN_BULK in answers else np.array(answers, bool)


def check_key(key_ids: np.ndarray, key: bytes | None) -> None:
    """Refuses a key that is not the records' own, which would give random answers."""
    expected = hashing.key_id(key)
    wrong = key_ids[key_ids != expected]
    if not len(wrong):
        return
    if key is None:
        fault = f"need the master key with id {wrong[0]:08x}; pass it as `key=`"
    elif wrong[0] == hashing.OPEN_KEY_ID:
        fault = "were made without a master key; leave the key out"
    else:
        fault = f"need the master key with id {wrong[0]:08x}, not {expected:08x}; use that key"
    raise MasterKeyError(f"the records {fault}")


class Solved:
    """Solutions that are ready to be read. Solution i has the settings headers[labels[i]]."""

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

    def answer(self, owners: np.ndarray, digests: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Whether the record owners[i] has digests[chosen[i]]."""
        answers = np.empty(len(owners), bool)
        for first in range(0, len(owners), RUN):
            run = slice(first, first + RUN)
            readings = self.readings(owners[run], digests, chosen[run], whole=False)
            accept = self._accept.take(owners[run]) if len(self._accept) > 1 else self._accept
            np.less(readings, accept, out=answers[run])
        return answers

    def readings(
        self, owners: np.ndarray, digests: np.ndarray, chosen: np.ndarray, *, whole: bool = True
    ) -> np.ndarray:
        """Unless `whole`, a reading stops at the first layer that decides the answer."""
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


class Decoder(Solved):
    """Records that are ready to be queried. Threads may share one."""

    def __init__(self, records: Records, key: bytes | None) -> None:
        fields = records.fields
        check_key(fields[:, wire.KEY_ID], key)
        self.users, self.pools = records.users, records.pools
        starts, sizes, bits = (fields[:, i] for i in (wire.SOLUTION_AT, wire.SOLUTION, wire.BITS))
        cuts = records.each("cuts", np.int64)
        shapes = band.shapes(starts, sizes, bits, fields[:, wire.ACCEPT], cuts)
        row_keys, labels = row_keys_of(records, key), labels_of(records)
        super().__init__(row_keys, shapes, records.data, records.headers, labels)

    def answer_all(self, digests: np.ndarray, records: slice) -> np.ndarray:
        """A row for each of some records, with a column for each digest."""
        owners = np.arange(len(self.users))[records]
        answers = np.empty((len(owners), len(digests)), bool)
        step = max(1, RUN // len(digests))
        chosen = np.tile(np.arange(len(digests)), step)
        for first in range(0, len(owners), step):
            repeated = np.repeat(owners[first : first + step], len(digests))
            some = self.answer(repeated, digests, chosen[: len(repeated)])
            answers[first : first + step] = some.reshape(-1, len(digests))
        return answers


def row_keys_of(records: Records, key: bytes | None) -> np.ndarray:
    version, number, salt = records.fields[:, [wire.VERSION, wire.MECHANISM, wire.SALT]].T
    user_keys = hashing.user_keys(key, records.users)
    return hashing.row_keys(user_keys, version, number, salt.view(np.uint64))


def labels_of(records: Records) -> np.ndarray:
    """Which of the headers each record has."""
    labels = np.empty(len(records), np.min_scalar_type(len(records.groups)))
    for label, (_, which) in enumerate(records.groups):
        labels[which] = label
    return labels


def user_index(users: pa.Array) -> np.ndarray:
    """The lookup table of the users of some records, who must all differ."""
    table, repeated = lookup.build(*buffers(users), hashing.user_checksums(users))
    if repeated != lookup.NOT_FOUND:
        raise RecordError(
            f"user {users[repeated].as_py()!r} has more than one record; keep one for each user"
        )
    return table
