"""Joins queries against each user's newest record, when either side is unbounded.

A query is answered at once if a record of its user has arrived. Otherwise it waits until one does,
or until the watermark of both inputs passes the query's timestamp, when its answer is null.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.coders import FastPrimitivesCoder
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from dpset_beam import _spans
from dpset_beam._errors import RecordError
from dpset_beam._ids import hashing
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._records.joins import masked
from dpset_beam._records.record_format import Records
from dpset_beam._records.solutions import SolutionTable
from dpset_beam._store.manifest import agreed
from dpset_beam._transforms.batching.record_batches import encodings_of
from dpset_beam._transforms.batching.rows import TABLES, Columns
from dpset_beam._transforms.decode.answering import AnswerInBatches, answer
from dpset_beam._transforms.decode.routing import Stamped, stamp, take, unstamp
from dpset_beam._transforms.decode.watermark import DeliverFirst, merged_parts
from dpset_beam._transforms.graph import context, windows
from dpset_beam.set_encoding_pb2 import SetEncoding

# Each timeout reads all of a user's waiting queries, so past this many they all stop waiting.
_MOST_STILL_WAITING = 100
_RECORD_BYTES_A_QUERY = 1024
# Runners keep time in milliseconds.
_TICK = 1000
_END_OF_TIME = GlobalWindow().max_timestamp().micros - _TICK
_JUST_BEGUN = MIN_TIMESTAMP.micros + _TICK
# A user's newest record or None, and the query to answer from it.
_Matched = tuple[Any, Any]


def join_stream(
    queries: beam.PCollection, records: beam.PCollection, columns: Columns, key: KeyReference
) -> tuple[beam.PCollection, beam.DoFn]:
    """Queries paired with their records, and the step that answers them."""
    keyed = tuple[str, Any]
    columns = dataclasses.replace(columns, pools=agreed(context.facts_of(records), "pools") or 0)
    asked = queries | "Key queries" >> beam.FlatMap(_key_queries, columns).with_output_types(keyed)
    sides = {"queries": asked}
    for number, part in enumerate(merged_parts(records)):
        name = f"records {number}" if number else "records"
        side = part | f"Key {name}" >> beam.FlatMap(_key_records, columns.pools).with_output_types(
            keyed
        )
        sides[name] = side | f"Deliver {name}" >> DeliverFirst() if part.is_bounded else side
    merged = windows.merge_globally(sides)
    merged.is_bounded = False
    matched = merged | "Match" >> beam.ParDo(_Match()).with_output_types(_Matched)
    return matched, _AnswerMatched(columns, key)


def _key_records(
    element: Any, pool_count: int, timestamp: Any = beam.DoFn.TimestampParam
) -> Iterator[Any]:
    # The end of the global window is no time at all, and no update could be newer.
    micros = timestamp.micros if timestamp.micros < _END_OF_TIME else _JUST_BEGUN
    if isinstance(element, SetEncoding) and not (element.pools or pool_count):
        yield element.user, (micros, element.SerializeToString())
        return
    records = Records.parse(encodings_of(element))
    if records and records.routing.pools != pool_count:
        raise RecordError(
            "a stream of queries can meet pooled records only if they all come from one EncodeSets "
            "or ReadEncodings of a store; write them as a store, and give its path"
        )
    for user, data in zip(records.users.to_pylist(), records.encodings.to_pylist(), strict=True):
        yield user, (micros, data)


def _key_queries(
    element: Any,
    columns: Columns,
    timestamp: Any = beam.DoFn.TimestampParam,
    window: Any = beam.DoFn.WindowParam,
) -> Iterator[Any]:
    if not isinstance(element, TABLES):
        yield columns.record_id_of_row(element), stamp(element, timestamp, window)
        return
    users = pc.dictionary_encode(columns.record_ids_of_table(element))
    for code, chosen in _spans.members(users.indices.to_numpy()):
        yield users.dictionary[code].as_py(), stamp(take(element, chosen), timestamp, window)


class _Match(beam.DoFn):
    NEWEST = userstate.ReadModifyWriteStateSpec("newest", FastPrimitivesCoder())
    WAITING = userstate.BagStateSpec("waiting", FastPrimitivesCoder())
    EARLIEST = userstate.ReadModifyWriteStateSpec("earliest", FastPrimitivesCoder())
    # It is set to the earliest waiting query, and so holds the output watermark there.
    TIMEOUT = userstate.TimerSpec("timeout", TimeDomain.WATERMARK)

    def process(
        self,
        keyed: tuple[str, Any],
        newest: Any = beam.DoFn.StateParam(NEWEST),
        waiting: Any = beam.DoFn.StateParam(WAITING),
        earliest: Any = beam.DoFn.StateParam(EARLIEST),
        timeout: Any = beam.DoFn.TimerParam(TIMEOUT),
    ) -> Iterator[_Matched]:
        value, held = keyed[1], newest.read()
        if len(value) == 2:
            if held is None or value[0] >= held[0]:
                newest.write(value)
            if held is None:
                yield from ((value[1], query) for query in waiting.read())
                waiting.clear()
                earliest.clear()
        elif held is not None:
            yield held[1], value
        else:
            waiting.add(value)
            _wake_by(value[1], earliest, timeout)

    @userstate.on_timer(TIMEOUT)
    def give_up(
        self,
        now: Any = beam.DoFn.TimestampParam,
        waiting: Any = beam.DoFn.StateParam(WAITING),
        earliest: Any = beam.DoFn.StateParam(EARLIEST),
        timeout: Any = beam.DoFn.TimerParam(TIMEOUT),
    ) -> Iterator[_Matched]:
        later: list[Stamped] = []
        crowded = False
        for query in waiting.read():
            if crowded or query[1] < now.micros + _TICK:
                yield None, query
                continue
            later.append(query)
            if crowded := len(later) > _MOST_STILL_WAITING:
                yield from ((None, query) for query in later)
                later = []
        waiting.clear()
        earliest.clear()
        for query in later:
            waiting.add(query)
        if later:
            _wake_by(min(query[1] for query in later), earliest, timeout)


def _wake_by(micros: int, earliest: Any, timeout: Any) -> None:
    if (current := earliest.read()) is None or micros < current:
        earliest.write(micros)
        timeout.set(Timestamp(micros=max(micros, _JUST_BEGUN)))


class _AnswerMatched(AnswerInBatches):
    def __init__(self, columns: Columns, key: KeyReference) -> None:
        self._columns, self._reference = columns, key

    def setup(self) -> None:
        self._key = resolved_key(self._reference)

    def start_bundle(self) -> None:
        super().start_bundle()
        self._positions: dict[bytes, int] = {}
        self._owners: list[int] = []

    def process(self, matched: _Matched) -> Iterable[WindowedValue]:
        record, query = matched
        is_new = record is not None and record not in self._positions
        if is_new:
            self._positions[record] = len(self._positions)
        self._owners.append(self._positions.get(record, -1))
        return self.hold(unstamp(query), len(record) // _RECORD_BYTES_A_QUERY if is_new else 0)

    def answers(self, queries: list[WindowedValue]) -> Iterable[WindowedValue]:
        return answer(queries, self._columns, self._members)

    def _members(self, users: pa.Array, items: pa.Array, origins: np.ndarray) -> pa.BooleanArray:
        records = Records.parse(pa.array(list(self._positions), pa.large_binary()))
        owners = np.array(self._owners)[origins]
        answers, asked = np.zeros(len(owners), bool), np.flatnonzero(owners >= 0)
        digests = records.routing.digests(users, hashing.digests(items))
        answers[asked] = SolutionTable.of(records, self._key).answer(owners[asked], digests, asked)
        return masked(answers, owners >= 0, users, items)
