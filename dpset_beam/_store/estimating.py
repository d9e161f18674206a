"""The methods of `Store` that ask every record."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyarrow as pa

from dpset_beam._errors import InputError
from dpset_beam._estimates import audience, features
from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._estimates.counts import Counts
from dpset_beam._estimates.joint_count import JointCount
from dpset_beam._estimates.population import Population, Respondents, check_found, checked_list
from dpset_beam._estimates.top_lists import checked_top
from dpset_beam._estimates.truncation import TruncationWarning
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.positions import check_order
from dpset_beam._store.live import LiveStore
from dpset_beam._store.snapshot import Snapshot

Labels = Iterable[Any] | None


class Estimating:
    _live: LiveStore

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
        return self._total(functools.partial(Counts, top=checked_top(top)), items, users, by)

    def joint_count(self, items: Ids, *, users: Ids | None = None, by: Labels = None) -> pa.Table:
        """Estimates how many users have all of the items: one row of `estimate`, `low`, `high`.

        `users` and `by` are as for `counts`, and give a row for each `group`.
        """
        return self._total(functools.partial(JointCount, any_of=False), items, users, by)

    def any_count(self, items: Ids, *, users: Ids | None = None, by: Labels = None) -> pa.Table:
        """Estimates how many users have at least one of the items, in the form of `joint_count`."""
        return self._total(functools.partial(JointCount, any_of=True), items, users, by)

    def features(self, items: Ids, debias: bool = False, *, users: Ids | None = None) -> pa.Table:
        """A row for each `user`, whose vector of `features` has the answer for items[i] at i.

        With `debias` it has float32 values whose mean is the true 0 or 1, not uint8 answers.
        `users` keeps it to those, not in their order. A pooled store needs them.
        """
        if isinstance(debias, Iterable):
            raise InputError("debias= is True or False; give a list of users as `users=`")
        check_order(items)

        def collect(question: _Question) -> pa.Table:
            batches = [
                features.as_batch(*some)
                for asked in question.first_pass()
                for some in features.vectors(question.catalogue, asked, debias=debias)
            ]
            schema = features.schema(question.catalogue.names, debias=debias)
            return pa.Table.from_batches(batches, schema)

        return self._ask(collect, items, users)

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

        def rank(question: _Question) -> pa.Table:
            evidence = functools.partial(audience.evidence, question.catalogue)
            census = audience.merged(map(audience.census, map(evidence, question.first_pass())))
            probabilities = audience.Model(census).probabilities
            return cut.best(map(probabilities, map(evidence, question.respondents())))

        return self._ask(rank, audience.as_list(item), users)

    def _total(self, estimator: Callable[..., Counts | JointCount], *lists: Any) -> pa.Table:
        def add_up(question: _Question) -> pa.Table:
            count = estimator(question.catalogue, question.population)
            total = sum(map(count.tally, question.first_pass()), count.empty_tally())
            return pa.table(count.result(total))

        return self._ask(add_up, *lists)

    def _ask(self, compute: Callable[["_Question"], pa.Table], *lists: Any) -> pa.Table:
        """Computes on one generation, and again if a commit takes a file away."""
        lists = tuple(map(_repeatable, lists))
        return self._live.ask(lambda snapshot: compute(_Question(snapshot, *lists)))


class _Question:
    """One call's items and users, put to one generation of a store."""

    def __init__(
        self, snapshot: Snapshot, items: Ids, users: Ids | None, by: Labels = None
    ) -> None:
        snapshot.check_key()
        self._snapshot = snapshot
        self.catalogue = Catalogue(items, snapshot.ids.cleaning)
        self.population = Population(checked_list(users, by), snapshot.ids)

    def respondents(self) -> Iterator[Respondents]:
        key = self._snapshot.key
        return (self.population.among(records, key) for records in self._snapshot.partitions())

    def first_pass(self) -> Iterator[Respondents]:
        """`respondents`, with what has to be said about them."""
        warning, found = TruncationWarning(truncates=self._snapshot.manifest.truncates), 0
        for asked in self.respondents():
            warning.check(asked.records)
            found += asked.distinct
            yield asked
        check_found(found, self.population.listed - found, self._snapshot.manifest.pools)


def _repeatable(value: Any) -> Any:
    if isinstance(value, pa.RecordBatchReader):
        return value.read_all()
    return list(value) if isinstance(value, Iterator) else value
