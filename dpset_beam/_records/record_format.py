"""Records in bulk: serialized from solutions, and parsed back with every check."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Self

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._errors import RecordError
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import buffers, from_buffers, utf8_or_none
from dpset_beam._ids.routing import Routing, common_routing
from dpset_beam._kernels import band, lookup, wire
from dpset_beam._kernels.gather import gather
from dpset_beam._limits import MAX_USER_BYTES
from dpset_beam._plans.plan import Plan
from dpset_beam._records import header
from dpset_beam._records.header import Header
from dpset_beam.set_encoding_pb2 import SetEncoding

# How records travel between steps, and how a store holds them.
SCHEMA = pa.schema([("user", pa.large_string()), ("encoding", pa.large_binary())])


def serialize(
    plan: Plan, key_id: int, users: pa.Array, salts: np.ndarray, solutions: pa.Array
) -> pa.LargeBinaryArray:
    """All that is published: the plan's settings, and each user's id, salt and solution."""
    settings = header.fields_of(plan, key_id)
    return from_buffers(*wire.serialize(settings, salts, *buffers(users), *buffers(solutions)))


def as_batch(users: pa.Array, encodings: pa.Array) -> pa.RecordBatch:
    return pa.record_batch([users, encodings], schema=SCHEMA)


def to_bytes(encoding: SetEncoding | bytes) -> bytes:
    if isinstance(encoding, SetEncoding):
        return encoding.SerializeToString()
    if isinstance(encoding, bytes | bytearray | memoryview):
        return bytes(encoding)
    raise RecordError(f"expected a SetEncoding or its bytes, not {type(encoding).__name__}")


def serialized(encodings: Iterable[SetEncoding | bytes]) -> pa.LargeBinaryArray:
    return pa.array(list(map(to_bytes, encodings)), pa.large_binary())


def messages(encodings: pa.Array) -> Iterable[SetEncoding]:
    """The records of an array that has been checked."""
    return map(SetEncoding.FromString, encodings.to_pylist())


@dataclasses.dataclass(frozen=True, repr=False)
class Records:
    """A table of parsed records. All have passed every check, so kernels may trust their fields.

    Record i has the settings headers[labels[i]], and the row fields[i] locates its parts in `data`.
    """

    users: pa.LargeStringArray
    encodings: pa.LargeBinaryArray
    data: np.ndarray
    fields: np.ndarray
    headers: list[Header]
    labels: np.ndarray

    @classmethod
    def parse(cls, encodings: pa.Array, name: Callable[[int], str] | None = None) -> Self:
        """Parses records that share a routing, and raises for the first bad one.

        `name` says where the record at a position came from, as in "record 7". Without it the
        error names the user whom the record states.
        """
        records, faults = cls.sift(encodings)
        if faults:
            first = min(faults)
            culprit = name(first) if name else _stated_name(encodings, first)
            raise RecordError(f"{culprit} {faults[first]}; get it again from its source")
        common_routing(each.routing for each in records.headers)
        return records

    @classmethod
    def sift(cls, encodings: pa.Array) -> tuple[Self, dict[int, str]]:
        """Returns the good records in order, and by position what is wrong with each other one."""
        data, bounds = buffers(encodings.cast(pa.large_binary()))
        data, bounds = band.with_spare(data[bounds[0] : bounds[-1]]), bounds - bounds[0]
        fields, wire_verdicts = wire.parse(data, bounds)
        spans = _spans.bounds_of(fields[:, wire.USER])
        users = from_buffers(gather(data, fields[:, wire.USER_AT].copy(), spans), spans)
        users, faults = _as_text(users)
        settings, labels = _distinct_rows(
            np.column_stack([wire_verdicts, fields[:, header.FIELDS]])
        )
        verdicts = [header.header_or_fault(*row) for row in settings]
        for label, which in _groups(labels, len(verdicts)):
            own_users = users if len(verdicts) == 1 else users.take(which)
            for fault, passes in _checks(verdicts[label], data, fields[which].T, own_users):
                if not passes.all():
                    faults |= dict.fromkeys(np.arange(len(users))[which][~passes].tolist(), fault)
        if encodings.null_count:
            faults |= dict.fromkeys(np.flatnonzero(encodings.is_null()).tolist(), "is missing")
        if faults:
            return cls.sift(encodings.take(np.delete(np.arange(len(users)), [*faults])))[0], faults
        headers = [each for each in verdicts if isinstance(each, Header)]
        return cls(users, from_buffers(data, bounds), data, fields, headers, labels), {}

    def __len__(self) -> int:
        return len(self.fields)

    @property
    def batch(self) -> pa.RecordBatch:
        return as_batch(self.users, self.encodings)

    @property
    def routing(self) -> Routing:
        return common_routing(each.routing for each in self.headers)

    @functools.cached_property
    def columns(self) -> np.ndarray:
        """The set size that each record's length suggests, which is public.

        It counts the kept items, the padding and the solver's spare columns. With a fixed size
        it is the same for all sets, and it is 0 where there is no band system.
        """
        columns = np.empty(len(self), np.int64)
        for label, which in _groups(self.labels, len(self.headers)):
            solutions = self.headers[label].solutions(self.data, self.fields[which].T)
            columns[which] = self.headers[label].mechanism.columns(solutions)
        return columns


def user_index(users: pa.Array) -> np.ndarray:
    """Builds the lookup table of some records' users, and refuses a user who comes twice."""
    table, repeated = lookup.build(*buffers(users), hashing.user_checksums(users))
    if repeated != lookup.NOT_FOUND:
        raise RecordError(
            f"user {users[repeated].as_py()!r} has more than one record; keep one for each user"
        )
    return table


def _checks(
    verdict: Header | str, data: np.ndarray, fields: np.ndarray, users: pa.Array
) -> Iterator[tuple[str, np.ndarray]]:
    """Yields each fault that records of one header can have, and which of them are free of it."""
    if isinstance(verdict, str):
        yield verdict, np.zeros(len(users), bool)
        return
    is_known = verdict.routing.are_record_ids(users)
    yield "is inconsistent: its user is not the index of a pool", is_known
    yield "is inconsistent: its user id is too long", fields[wire.USER] <= MAX_USER_BYTES
    yield header.MISFIT, verdict.mechanism.fits(verdict.solutions(data, fields))


def _as_text(users: pa.Array) -> tuple[pa.LargeStringArray, dict[int, str]]:
    """Returns the ids as text, and a fault for each one that had to be mended for that."""
    if (text := utf8_or_none(users)) is not None:
        return text, {}
    stated = users.to_pylist()
    mended = [user.decode(errors="ignore") for user in stated]
    bad = (at for at, user in enumerate(stated) if user != mended[at].encode())
    faults = dict.fromkeys(bad, "is inconsistent: its user id is not UTF-8")
    return pa.array(mended, pa.large_string()), faults


def _distinct_rows(rows: np.ndarray) -> tuple[list[list[int]], np.ndarray]:
    """Returns the distinct rows of a matrix, and which of them each row is."""
    if np.all(rows == rows[:1]):
        return rows[:1].tolist(), np.zeros(len(rows), np.uint8)
    bounds = rows[0].nbytes * np.arange(len(rows) + 1)
    coded = from_buffers(rows.ravel().view(np.uint8), bounds).dictionary_encode()
    distinct = buffers(coded.dictionary)[0].view(np.int64).reshape(-1, rows.shape[1])
    return distinct.tolist(), coded.indices.to_numpy().astype(np.min_scalar_type(len(distinct)))


def _groups(labels: np.ndarray, count: int) -> Iterable[tuple[int, slice | np.ndarray]]:
    return _spans.members(labels) if count > 1 else [(0, slice(None))] * count


def _stated_name(encodings: pa.Array, position: int) -> str:
    """Names a bad record by its user if that can still be read, and else by its position."""
    data = encodings[position].as_py() or b""
    (fields,), _ = wire.parse(np.frombuffer(data + band.SPARE, np.uint8), np.array([0, len(data)]))
    if fields[wire.VERSION] and 0 < fields[wire.USER] <= 200:
        user = data[fields[wire.USER_AT] :][: fields[wire.USER]]
        return f"the record of user {user.decode(errors='replace')!r}"
    return f"record {position + 1:,} of {len(encodings):,}" if len(encodings) > 1 else "a record"
