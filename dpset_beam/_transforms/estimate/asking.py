"""What the transforms that ask every record about some items have in common."""

import weakref
from collections.abc import Iterable
from typing import Any

import apache_beam as beam

from dpset_beam._errors import DpsetError
from dpset_beam._estimates.catalogue import Catalogue, checked_items
from dpset_beam._estimates.population import Population, Respondents, check_found, checked_list
from dpset_beam._estimates.truncation import TruncationWarning
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.secret_keys import KeyReference, checked_reference, resolved_key
from dpset_beam._records.record_format import Records
from dpset_beam._transforms.batching.in_process import block_type
from dpset_beam._transforms.batching.record_batches import BufferRecords
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.estimate.distinct_users import DistinctUsers
from dpset_beam._transforms.graph import context, gates, guards, windows

_held = weakref.WeakValueDictionary[int, Population]()


class AskEveryRecord(beam.PTransform):
    """Checks its arguments at once, and cleans their ids once it has seen the records' source."""

    def __init__(
        self,
        items: Ids,
        key: KeyReference,
        batched: bool,
        users: Ids | None,
        by: Iterable[Any] | None = None,
    ) -> None:
        super().__init__()
        self._items, self._key = checked_items(items), checked_reference(key)
        self._listed, self._batched = checked_list(users, by), batched

    def _prepare(
        self, records: beam.PCollection, *, distinct: bool = True
    ) -> tuple[beam.PCollection, "Question"]:
        """The records to go on with, which are one a user if `distinct`, and what to ask them."""
        guards.guard(records.pipeline, keys=(self._key,))
        question = Question(records, self._items, self._listed, self._key)
        is_whole = records in context.of(records.pipeline).records
        calls_roll = question.population.listed and question.is_one_batch
        if distinct or calls_roll:
            records |= DistinctUsers()
        if calls_roll:
            find = beam.ParDo(BufferRecords(question.find)).with_output_types(tuple[int, int])
            roll = records | "Find users" >> find | gates.CheckTotals(question.check, (0, 0))
            if not is_whole:  # A pool may be missing, and then nothing may come out.
                records = gates.after(records, "Checked", roll)
        return records, question

    def _as_asked(self, batches: beam.PCollection, row_type: type) -> beam.PCollection:
        if self._batched:
            return batches
        rows = beam.FlatMap(lambda batch: [row_type(**row) for row in batch.to_pylist()])
        return batches | "Rows" >> rows.with_output_types(row_type)


class _HeldPopulation(Population):
    """Pickles as a ticket, since Beam would compress a long list anew for every step."""

    def __reduce__(self) -> tuple[Any, ...]:
        _held[id(self)] = self
        return _redeemed, (id(self),)


def _redeemed(ticket: int) -> Population:
    return _held[ticket]


class Question:
    """What a worker needs to query records. It fetches the key when the first of them arrive."""

    def __init__(
        self, records: beam.PCollection, items: Ids, listed: Any, key: KeyReference
    ) -> None:
        facts, cleaning = context.facts_of(records), context.ids_of(records)
        self._warning = TruncationWarning(truncates=any(release.truncate for release in facts))
        self.catalogue = Catalogue(items, cleaning)
        is_in_process = block_type(records.pipeline) is not bytes
        self.population = (_HeldPopulation if is_in_process else Population)(
            listed, QueryIds(cleaning)
        )
        self.is_one_batch = windows.is_one_batch(records)
        self._pools = max(release.pools or 0 for release in facts)
        self._check_pools(self._pools)
        self._reference = key
        self._key: bytes | None = None

    def asked(self, records: Records) -> Respondents:
        """Call it once for each batch, whose users it counts as queried."""
        self._check_pools(records.pools)
        self._warning.check(records)
        self._key = self._key or resolved_key(self._reference)
        asked = self.population.among(records, self._key)
        count("records_queried", asked.distinct)
        return asked

    def find(self, records: Records) -> list[tuple[int, int]]:
        return [(self.population.among(records, None).distinct, records.pools)]

    def check(self, found: int, pools: int) -> None:
        """Takes the totals of `find`."""
        check_found(found, missing := self.population.listed - found, pools or self._pools)
        count("users_without_record", missing)

    def _check_pools(self, pools: int) -> None:
        self.population.check_pools(pools)
        if pools and not self.is_one_batch:
            raise DpsetError(
                "pooled records answer only all together; give them as a bounded collection in the "
                "global window"
            )
