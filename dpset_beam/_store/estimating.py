"""The methods of `Store` that ask every record."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from dpset_beam._estimates import audience, features
from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._estimates.counts import Counts
from dpset_beam._estimates.joint_count import JointCount
from dpset_beam._estimates.truncation import TruncationWarning
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.queries import QueryIds
from dpset_beam._records.record_format import Records
from dpset_beam._store.snapshot import Snapshot


class Estimating:
    _snapshot: Snapshot
    _ids: QueryIds
    truncate: bool | None

    def counts(self, items: Ids) -> pa.Table:
        """Estimates how many users have each item of a public catalogue.

        Row i has items[i] as `item`, an unbiased `estimate`, which can be negative, and a 95%
        interval from `low` to `high`.
        """
        return self._total(Counts(self._catalogue(items)))

    def joint_count(self, items: Ids) -> pa.Table:
        """Estimates how many users have all of the items: one row of `estimate`, `low`, `high`."""
        return self._total(JointCount(self._catalogue(items)))

    def features(self, items: Ids, debias: bool = False) -> pa.Table:
        """A row for each `user`, whose vector of `features` has the answer for items[i] at i.

        With `debias` it has float32 values whose mean is the true 0 or 1, not uint8 answers.
        """
        catalogue, key = self._catalogue(items), self._snapshot.key
        batches = [
            features.as_batch(*some)
            for records in self._warily_read()
            for some in features.vectors(catalogue, records, key, debias=debias)
        ]
        return pa.Table.from_batches(batches, features.schema(catalogue.names, debias=debias))

    def audience(
        self, item: str | bytes | int, *, top: int | None = None, min_probability: float = 0.0
    ) -> pa.Table:
        """Each `user` with the `probability` of having the item, likeliest first.

        The sum of the probabilities is how many of those listed are expected to have it. They
        rest on a model in which users with larger sets are likelier to have any one item.

        Args:
            item: A public item.
            top: Lists at most this many users.
            min_probability: Leaves out the users who are less likely than this.
        """
        cut, asked = audience.Cut(top, min_probability), self._catalogue(audience.as_list(item))

        def evidence(partitions: Iterator[Records]) -> Iterator[pa.Table]:
            return (audience.evidence(asked, records, self._snapshot.key) for records in partitions)

        model = audience.Model(audience.merged(map(audience.census, evidence(self._warily_read()))))
        return cut.best(map(model.probabilities, evidence(self._snapshot.partitions())))

    def _catalogue(self, items: Ids) -> Catalogue:
        self._snapshot.check_key()
        return Catalogue(items, self._ids.cleaning)

    def _warily_read(self) -> Iterator[Records]:
        warning = TruncationWarning(truncates=bool(self.truncate))
        return map(warning.check, self._snapshot.partitions())

    def _total(self, count: Counts | JointCount) -> pa.Table:
        tallies = (count.tally(records, self._snapshot.key) for records in self._warily_read())
        total: Any = sum(tallies, count.empty_tally)
        return pa.table(count.result(total))
