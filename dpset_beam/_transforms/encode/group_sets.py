"""The shuffle: from rows in any order to whole sets, a bucket of users at a time."""

import dataclasses
from collections.abc import Iterable, Iterator
from operator import length_hint
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from dpset_beam._ids import hashing
from dpset_beam._inputs.cleaning import with_ids
from dpset_beam._inputs.options import PAIR
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._outputs import ORDER_KEY
from dpset_beam._periods.times import TimeFormat
from dpset_beam._plans.plan import Plan
from dpset_beam._records.encoder import check_sizes
from dpset_beam._release import grouping
from dpset_beam._release.due_periods import DuePeriods
from dpset_beam._store.partition_counts import shuffle_buckets
from dpset_beam._transforms.batching import blocks
from dpset_beam._transforms.batching.buffering import BufferByWindow
from dpset_beam._transforms.batching.in_process import block_type
from dpset_beam._transforms.batching.rows import TABLES, Columns
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.encode.item_lists import items_of, pairs_of
from dpset_beam._transforms.encode.late_rows import GroupOnTime
from dpset_beam._transforms.encode.user_lists import Excluding, exclusion_inputs
from dpset_beam._transforms.encode.window_checks import DeclaredWindows
from dpset_beam._transforms.graph import row_tests, windows
from dpset_beam._warnings import strictly

# A count of rows, and the block that they became.
_Rows = tuple[int, bytes]
# In place of a count, marks a block that lists users.
_ROSTER = -1
# A buffer grows with the buckets, to keep blocks worth their overhead. A long id weighs more.
_BUFFER_ROWS, _MOST_BUFFER_ROWS = 2**19, 2**21
_ROWS_A_BLOCK = 64
_ID_BYTES_A_ROW = 128
_WINDOW_BUCKETS = 64
_BYTES_A_ROW = 24
# A bucket's blocks are merged whenever this much has piled up, so repeats take no more memory.
_MERGE_BYTES = 2**28


@dataclasses.dataclass(eq=False, repr=False)
class GroupSets(beam.PTransform):
    """Rows in; (key, blocks) out, where each key has all its users' rows. See `whole_sets`."""

    columns: Columns
    expected_rows: int | None
    # Arrays of cleaned ids, as `excluded` has too.
    roster: beam.PCollection | None = None
    declared: DeclaredWindows | None = None
    excluded: beam.PCollection | None = None
    due: DuePeriods | None = None

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        steps = row_tests.untyped_steps(rows)
        sides = exclusion_inputs(self.excluded)
        if windows.has_several_panes(rows):
            # A trigger must see one user's rows one by one, or it would release the whole bucket.
            digest = beam.ParDo(_Digest(self.columns, steps, buckets=None), **sides)
            return (
                rows | "Digest" >> digest.with_output_types(tuple[str, _Rows]) | beam.GroupByKey()
            )

        keyed = beam.typehints.KV[int, beam.typehints.KV[int, block_type(rows.pipeline)]]
        buckets = self._known_buckets(rows)
        digest = beam.ParDo(
            _Digest(
                self.columns, steps, buckets or 1, self.declared, not rows.is_bounded, self.due
            ),
            **sides,
        )
        parts = [rows | "Digest" >> digest.with_output_types(keyed)]
        if self.roster is not None:
            # With pools it lists their numbers, which are nobody's ids.
            listing = beam.ParDo(
                _List(buckets or 1, self.due), **({} if self.columns.pools else sides)
            )
            parts.append(self.roster | "List users" >> listing.with_output_types(keyed))
        shuffled = parts[0] if len(parts) == 1 else parts | beam.Flatten()
        if buckets is None:
            size = shuffled | "Measure" >> beam.Map(_block_bytes) | beam.CombineGlobally(sum)
            split = beam.FlatMap(_split, beam.pvalue.AsSingleton(size))
            shuffled = shuffled | "Split" >> split.with_output_types(keyed)
        return shuffled | (beam.GroupByKey() if rows.is_bounded else GroupOnTime())

    def _known_buckets(self, rows: beam.PCollection) -> int | None:
        if self.expected_rows is not None:
            return shuffle_buckets(self.expected_rows)
        return None if windows.is_one_batch(rows) else _WINDOW_BUCKETS


def whole_sets(group: Iterable[_Rows], plan: Plan | None = None) -> tuple[Sets, pa.Array]:
    """A group's sets and its part of the roster. With a plan, too large a set is refused early."""
    pending, roster, size, limit = [], [], 0, _MERGE_BYTES
    for rows, block in group:
        if rows == _ROSTER:
            roster.append(block)
            continue
        pending.append(block)
        size += len(block)
        if size > limit:
            merged = blocks.join_sets(pending)
            if plan is not None:
                check_sizes(merged, plan)
            pending = [block for _, block in blocks.split_sets(merged, 1)]
            size, limit = len(pending[0]), max(limit, 2 * len(pending[0]))
            del merged
    return blocks.join_sets(pending), blocks.join_sets(roster).users


class _Digest(BufferByWindow):
    """Hashes the items and merges repeats before the shuffle. With no `buckets`, keys by user."""

    def __init__(
        self,
        columns: Columns,
        untyped_steps: list[row_tests.Step],
        buckets: int | None,
        declared: DeclaredWindows | None = None,
        counts_rows: bool = False,
        due: DuePeriods | None = None,
    ) -> None:
        rows = min(max(_BUFFER_ROWS, _ROWS_A_BLOCK * (buckets or 0)), _MOST_BUFFER_ROWS)
        super().__init__(rows if buckets else 1, columns.strict)
        self._columns, self._buckets, self._counts_rows = columns, buckets, counts_rows
        self._declared = declared
        self._due, self._times = due, TimeFormat.of(due.periods) if due else None
        self._untried_steps = untyped_steps
        self._excluding = Excluding()

    def process(
        self,
        element: Any,
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
        **sides: Any,
    ) -> Iterator[Any]:
        if sides:
            self._excluding.load(**sides)
        if self._declared:
            self._declared.check(window, timestamp)
        if isinstance(element, TABLES):
            for part in self._columns.select(element).to_batches(_BUFFER_ROWS):
                with strictly(self.strict):
                    row_tests.check_untyped_steps(self._untried_steps)
                    self._untried_steps = []
                    pairs = self._usable(pairs_of(part, self._times))
                    if ORDER_KEY not in (element.schema.metadata or {}):  # Not from ReadPairs.
                        self._columns.ids.check("user", part["user"])
                        self._columns.ids.check("item", part["item"])
                weight = max(len(pairs), pairs.nbytes // _ID_BYTES_A_ROW)
                yield from self.hold(pairs, weight, window)
            return
        user, listed, *rest = self._columns.of_row(element)
        items = items_of(listed)
        id_bytes = len(items) * length_hint(user) + sum(map(length_hint, items))
        yield from self.hold((user, items, rest), len(items) + id_bytes // _ID_BYTES_A_ROW, window)

    def emit(self, entries: list[Any]) -> Iterator[tuple[Any, _Rows]]:
        parts = [entry for entry in entries if isinstance(entry, pa.RecordBatch)]
        if plain := [entry for entry in entries if not isinstance(entry, pa.RecordBatch)]:
            pairs = [(user, item) for user, items, _ in plain for item in items]
            columns = dict(zip(PAIR, self._columns.of_rows(pairs), strict=True))
            if self._times:
                times = [rest[0] for _, items, rest in plain for _ in items]
                columns["time"] = self._times.instants(times)
            parts.append(self._usable(pa.record_batch(columns)))
        held = parts[0] if len(parts) == 1 else pa.concat_batches(parts)
        kept = self._excluding.drop(held)
        count("rows_excluded", len(held) - len(kept))
        sets = grouping.sets_in(kept, self._columns.pools)

        if self._buckets is None:
            for position, block in blocks.cut_sets(sets, np.arange(len(sets))):
                yield sets.users[position].as_py(), (0, block)
            return
        rows, shuffled = np.zeros(self._buckets, np.int64), 0
        if self._counts_rows:
            indexes = hashing.partition_indexes(kept["user"], self._buckets)
            rows = np.bincount(indexes, minlength=self._buckets)
        for bucket, block in blocks.split_sets(sets, self._buckets):
            yield bucket, (int(rows[bucket]), block)
            shuffled += len(block)
        count("bytes_shuffled", shuffled)

    def _usable(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        """The rows that have both ids and, for a timeline, a time in a due period."""
        pairs = with_ids(rows)
        count("rows_skipped", len(rows) - len(pairs))
        pairs = self._due.select(pairs, count) if self._due else pairs
        count("rows_grouped", len(pairs))
        return pairs


class _List(beam.DoFn):
    """Turns a roster into blocks of empty sets."""

    def __init__(self, buckets: int, due: DuePeriods | None) -> None:
        self._buckets, self._due = buckets, due
        self._excluding = Excluding()

    def process(self, users: pa.Array, **sides: Any) -> Iterator[tuple[int, _Rows]]:
        if sides:
            self._excluding.load(**sides)
        users = self._excluding.drop(pa.record_batch({"user": users}))["user"]
        for ids in self._due.in_each(users) if self._due else [users]:
            for bucket, block in blocks.split_sets(grouping.empty_sets(ids), self._buckets):
                yield bucket, (_ROSTER, block)


def _block_bytes(element: tuple[int, _Rows]) -> int:
    return len(element[1][1])


def _split(element: tuple[int, _Rows], total_bytes: int) -> Iterator[tuple[int, _Rows]]:
    _, (rows, block) = element
    buckets = shuffle_buckets(total_bytes // _BYTES_A_ROW)
    for bucket, part in blocks.split_sets(blocks.read_sets(block), buckets):
        yield bucket, (rows, part)
