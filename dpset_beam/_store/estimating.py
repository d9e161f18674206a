"""The methods of `Store` that ask every record."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from dpset_beam._estimates import audience, features
from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._estimates.counts import Counts
from dpset_beam._estimates.joint_count import JointCount
from dpset_beam._estimates.population import Population, Respondents, check_found, checked_list
from dpset_beam._estimates.top_lists import checked_top
from dpset_beam._estimates.truncation import TruncationWarning
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.queries import QueryIds
from dpset_beam._store.snapshot import Snapshot

Labels = Iterable[Any] | None


class Estimating:
    _snapshot: Snapshot
    _ids: QueryIds
    truncate: bool | None

    def counts(
        self, items: Ids, *, users: Ids | None = None, by: Labels = None, top: int | None = None
    ) -> pa.Table:
        """Estimates how many users have each item of a public catalogue.

        Row i has items[i] as `item`, an unbiased `estimate`, which can be negative, and a 95%
        interval from `low` to `high`.

        Args:
            items: The catalogue.
            users: Counts only among these, each once. A pooled store needs them.
            by: A label for each of `users`. Each label gets rows of its own, as their `group`.
            top: Lists at most this many items a group, largest first, and only those that stand
                out from the noise at a false discovery rate of 5%.
        """
        survey = _Survey(self, items, users, by)
        return survey.total(Counts(survey.catalogue, survey.population, checked_top(top)))

    def joint_count(self, items: Ids, *, users: Ids | None = None, by: Labels = None) -> pa.Table:
        """Estimates how many users have all of the items: one row of `estimate`, `low`, `high`.

        `users` and `by` are as for `counts`, and give a row for each `group`.
        """
        survey = _Survey(self, items, users, by)
        return survey.total(JointCount(survey.catalogue, survey.population, any_of=False))

    def any_count(self, items: Ids, *, users: Ids | None = None, by: Labels = None) -> pa.Table:
        """Estimates how many users have at least one of the items, in the form of `joint_count`."""
        survey = _Survey(self, items, users, by)
        return survey.total(JointCount(survey.catalogue, survey.population, any_of=True))

    def features(self, items: Ids, debias: bool = False, *, users: Ids | None = None) -> pa.Table:
        """A row for each `user`, whose vector of `features` has the answer for items[i] at i.

        With `debias` it has float32 values whose mean is the true 0 or 1, not uint8 answers.
        `users` keeps it to those, not in their order. A pooled store needs them.
        """
        survey = _Survey(self, items, users)
        batches = [
            features.as_batch(*some)
            for asked in survey.first_pass()
            for some in features.vectors(survey.catalogue, asked, debias=debias)
        ]
        schema = features.schema(survey.catalogue.names, debias=debias)
        return pa.Table.from_batches(batches, schema)

    def audience(
        self,
        item: str | bytes | int,
        *,
        users: Ids | None = None,
        top: int | None = None,
        min_probability: float = 0.0,
    ) -> pa.Table:
        """Each `user` with the `probability` of having the item, likeliest first.

        The sum of the probabilities is how many of those listed are expected to have it. They
        rest on a model in which users with larger sets are likelier to have any one item.

        Args:
            item: A public item.
            users: Considers only these. A pooled store needs them.
            top: Lists at most this many users.
            min_probability: Leaves out the users who are less likely than this.
        """
        cut = audience.Cut(top, min_probability)
        survey = _Survey(self, audience.as_list(item), users)

        def evidence(respondents: Iterator[Respondents]) -> Iterator[pa.Table]:
            return (audience.evidence(survey.catalogue, asked) for asked in respondents)

        model = audience.Model(audience.merged(map(audience.census, evidence(survey.first_pass()))))
        return cut.best(map(model.probabilities, evidence(survey.respondents())))


class _Survey:
    """One call's items and users, put to one generation of a store."""

    def __init__(self, store: Estimating, items: Ids, users: Ids | None, by: Labels = None) -> None:
        self._snapshot, self._truncates = store._snapshot, bool(store.truncate)
        self._snapshot.check_key()
        self.catalogue = Catalogue(items, store._ids.cleaning)
        self.population = Population(checked_list(users, by), store._ids)

    def respondents(self) -> Iterator[Respondents]:
        key = self._snapshot.key
        return (self.population.among(records, key) for records in self._snapshot.partitions())

    def first_pass(self) -> Iterator[Respondents]:
        """`respondents`, with what has to be said about them."""
        warning, found = TruncationWarning(truncates=self._truncates), 0
        for asked in self.respondents():
            warning.check(asked.records)
            found += asked.distinct
            yield asked
        check_found(found, self.population.listed - found, self._snapshot.manifest.pools)

    def total(self, count: Counts | JointCount) -> pa.Table:
        return pa.table(count.result(sum(map(count.tally, self.first_pass()), count.empty_tally())))
