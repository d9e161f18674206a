"""Records in bulk: serialized from solutions, and parsed back with every check."""

import dataclasses
import operator
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._errors import RecordError
from dpset_beam._ids.conversion import buffers, from_buffers, utf8_or_none
from dpset_beam._ids.pools import are_ids
from dpset_beam._kernels import band, wire
from dpset_beam._kernels.gather import gather
from dpset_beam._plans.plan import Plan
from dpset_beam._records import header
from dpset_beam._records.header import Header
from dpset_beam.set_encoding_pb2 import SetEncoding

# How records travel between steps, and how a store holds them.
SCHEMA = pa.schema([("user", pa.large_string()), ("encoding", pa.large_binary())])
_NOT_TEXT = "is inconsistent: its user id is not UTF-8"
_header_of = operator.itemgetter(*header.FIELDS)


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


class Record(NamedTuple):
    """`Records` for one record, with the same checks, and without the cost of arrays."""

    header: Header
    user: bytes
    data: np.ndarray
    fields: list[int]

    @classmethod
    def parse(cls, encoding: bytes) -> Self:
        data = np.frombuffer(encoding + band.SPARE, np.uint8)
        rows, verdicts = wire.parse(data, np.array([0, len(encoding)]))
        (fields,) = rows.tolist()
        header.check_intact(fields[wire.VERSION], verdicts.item())
        shared = header.checked(*_header_of(fields))
        shared.check_sizes(data, fields)
        user = encoding[fields[wire.USER_AT] : fields[wire.USER_AT] + fields[wire.USER]]
        if user.decode(errors="ignore").encode() != user:
            raise header.refusal(_NOT_TEXT)
        return cls(shared, user, data, fields)


@dataclasses.dataclass(frozen=True, repr=False)
class Records:
    """Records that have passed every check, so that kernels may trust their fields."""

    users: pa.LargeStringArray
    encodings: pa.LargeBinaryArray
    data: np.ndarray
    fields: np.ndarray
    # Each distinct header, and which records have it.
    groups: tuple[tuple[Header, slice | np.ndarray], ...]
    # How many pools their release has, or 0 if each record is one user's.
    pools: int

    @classmethod
    def parse(cls, encodings: pa.Array) -> Self:
        if encodings.null_count:
            raise RecordError("a record is missing; get the records again from their source")
        data, bounds = buffers(encodings.cast(pa.large_binary()))
        data, bounds = band.with_spare(data[bounds[0] : bounds[-1]]), bounds - bounds[0]
        fields, verdicts = wire.parse(data, bounds)
        header.check_intact(fields[:, wire.VERSION].max(initial=0), verdicts.max(initial=0))
        groups = _groups(fields[:, header.FIELDS])
        for shared, which in groups:
            shared.check_sizes(data, fields[which].T)
        starts, spans = fields[:, wire.USER_AT].copy(), _spans.bounds_of(fields[:, wire.USER])
        users = from_buffers(gather(data, starts, spans), spans)
        if (users := utf8_or_none(users)) is None:
            raise header.refusal(_NOT_TEXT)
        count = one_pool_count(shared.pools for shared, _ in groups)
        if count and not are_ids(users, count):
            raise header.refusal("is inconsistent: its user is not the index of a pool")
        return cls(users, from_buffers(data, bounds), data, fields, groups, count)

    def __len__(self) -> int:
        return len(self.fields)

    @property
    def batch(self) -> pa.RecordBatch:
        return as_batch(self.users, self.encodings)

    @property
    def headers(self) -> list[Header]:
        """The distinct settings of the records."""
        return [shared for shared, _ in self.groups]

    @property
    def columns(self) -> np.ndarray:
        """The set size that each record's length suggests, which is public.

        It counts the kept items, the padding and the solver's spare columns. With a fixed size
        it is the same for all sets, and it is 0 where there is no band system.
        """
        columns = np.empty(len(self), np.int64)
        for shared, which in self.groups:
            solutions = shared.solutions(self.data, self.fields[which].T)
            columns[which] = shared.mechanism.columns(solutions)
        return columns

    def each(self, setting: str, kind: type = np.float64) -> np.ndarray:
        """One of a `Header`'s attributes, for each record."""
        values: np.ndarray = np.empty(len(self), kind)
        for shared, which in self.groups:
            values[which] = getattr(shared, setting)
        return values


def one_pool_count(counts: Iterable[int]) -> int:
    """The number of pools that some records all state, which is 0 for users' own records."""
    if len(distinct := set(counts)) > 1:
        raise RecordError(
            "pooled records are mixed with users' own, or with those of another number of pools; "
            "keep each pooled release in a store of its own"
        )
    return max(distinct, default=0)


def check_complete(records: int, pools: int) -> None:
    """Refuses distinct records that are fewer than their pools."""
    if records < pools:
        raise lacks_a_pool()


def lacks_a_pool() -> RecordError:
    return RecordError(
        "the records lack a pool, and so the answers of all its users; keep a pooled release whole"
    )


def _groups(rows: np.ndarray) -> tuple[tuple[Header, slice | np.ndarray], ...]:
    if np.all(rows == rows[:1]):
        return tuple((header.checked(*row), slice(None)) for row in rows[:1].tolist())
    distinct, labels = np.unique(rows, axis=0, return_inverse=True)
    return tuple(
        (header.checked(*distinct[label].tolist()), which)
        for label, which in _spans.members(labels.ravel())
    )
