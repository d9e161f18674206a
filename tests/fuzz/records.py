"""Fuzzes the record parser, one record at a time and in bulk, against the protobuf library."""

import math
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest
from google.protobuf.message import DecodeError

from dpset_beam import InputError, MasterKeyError, Plan, RecordError, SetEncoding, decode, encode
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import buffers, item_ids
from dpset_beam._kernels import wire
from dpset_beam._records.record_format import Records
from dpset_beam._records.solutions import SolutionTable
from tests import oracle
from tests.fuzz.mutations import mutated_record
from tests.support import pooled_records

QUERIES = [0, 1, "absent"]
_BATCH = 500
_POOLED_USERS = [f"u{n}" for n in range(20)]
_PLANS = [
    Plan(0),
    Plan(1),
    Plan(3, bits=9),
    Plan(9, bits=16),
    Plan(3, max_items=300, bits=2),
    Plan(2, max_items=70, mechanism="vandermonde"),
    Plan(3, within=0.02),
    Plan(1, within=0.005, max_items=1200, truncate=True),
]


def corpus():
    sets = [(plan, size) for plan in _PLANS for size in (0, 2, 70)]
    return [encode(range(size), plan, user=f"é{i}") for i, (plan, size) in enumerate(sets)]


def pooled_corpus():
    sets = {user: range(40) for user in _POOLED_USERS}
    return [record for n in (1, 3) for record in pooled_records(sets, Plan(3, pools=n))]


def fuzz(tally, random, corpus, count):
    for first in range(0, count, _BATCH):
        size = min(_BATCH, count - first)
        batch = [mutated_record(random, random.choice(corpus)) for _ in range(size)]
        answers = {}
        for data in batch:
            with tally.trying(data, RecordError, MasterKeyError):
                if own_answers := _decode_and_compare(data):
                    answers[data] = own_answers
        # Not a trial of its own: any failure here ends the run.
        _check_in_bulk(batch, answers)


def _decode_and_compare(data):
    """We accept only what the library and the format accept. We may refuse an odd spelling."""
    try:
        record = SetEncoding.FromString(data)
    except DecodeError:
        record = None
    is_pool = record is not None and record.version == 3 and record.pools
    own = (u for u in _POOLED_USERS if is_pool and oracle.pool_of(u, record.pools) == record.user)
    user = next(own, None)
    try:
        answers = decode(data, QUERIES, user=user).tolist()
    except InputError:
        assert is_pool, "asked for a user"
        assert _is_valid(record), "asked for the user of an invalid pool"
        return None
    except RecordError:
        with pytest.raises(RecordError):  # The bulk path must refuse what the short one does.
            Records.parse(pa.array([data], pa.large_binary()))
        if record is not None and _is_valid(record):
            record.DiscardUnknownFields()
            assert record.SerializeToString() != data, "refused a valid record"
        raise
    except MasterKeyError:
        assert record is not None, "blamed the key for what protobuf cannot parse"
        assert _is_valid(record), "blamed the key for an invalid record"
        assert record.key_id != 0
        raise
    assert record is not None, "accepted what protobuf cannot parse"
    assert _is_valid(record), "accepted an invalid record"
    assert record.key_id == 0
    asked = [oracle.pair(user, item) for item in QUERIES] if is_pool else QUERIES
    assert answers == oracle.decode(record, asked)
    return None if is_pool else answers


def _is_valid(record):
    """The table of docs/design/format.md."""
    bits, size = record.bits, len(record.solution)
    fits = {
        SetEncoding.TRIVIAL: bits == 1 and size == 0,
        SetEncoding.BAND: 1 <= bits <= 16 and size > 0 and size % bits == 0,
        SetEncoding.VANDERMONDE: bits == 0 and size > 0 and size % 5 == 0,
        SetEncoding.LAYERS: 1 <= bits <= 32
        and record.accept % 2 == 1
        and record.accept < 2**bits
        and oracle.layers(record) is not None,
    }
    return (
        record.version in ((2, 3) if record.mechanism == SetEncoding.LAYERS else (1,))
        and (record.version < 3 or _is_valid_pool(record))
        and fits.get(record.mechanism, False)
        and len(record.user.encode()) <= 16_383
        and 1 <= record.accept < (2**bits if bits else oracle.PRIME)
        and 0 <= record.epsilon < math.inf
        and 0 <= record.false_negative_rate <= 1
        and record.checksum == oracle.checksum(record)
    )


def _is_valid_pool(record):
    index = int(record.user) if record.user.isascii() and record.user.isdigit() else -1
    return str(index) == record.user and 0 <= index < record.pools <= 2**20 and not record.truncates


def _is_refused(data):
    return bool(Records.sift(pa.array([data], pa.large_binary()))[1])


def _check_in_bulk(batch, answers):
    """Bounds checks cannot see a read that strays into the next record, but its result would."""
    data, bounds = buffers(pa.array(batch, pa.large_binary()))
    _, verdicts = wire.parse(data, bounds)
    alone = [wire.parse(data[a:b], np.array([0, b - a]))[1][0] for a, b in pairwise(bounds)]
    assert verdicts.tolist() == alone

    good = Records.parse(pa.array(list(answers), pa.large_binary()))
    queries = np.arange(len(good)), good.users, hashing.digests(item_ids(QUERIES))
    together = SolutionTable.of(good, None).answer_all(*queries)
    assert together.tolist() == list(answers.values())
    kept, faults = Records.sift(pa.array(batch, pa.large_binary()))
    assert kept.encodings.to_pylist() == [d for at, d in enumerate(batch) if at not in faults]
    assert [at in faults for at in range(len(batch))] == list(map(_is_refused, batch))
    if verdicts.any():
        with pytest.raises(RecordError):
            Records.parse(pa.array(batch, pa.large_binary()))
