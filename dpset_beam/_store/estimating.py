"""The methods of `Store` and `Timeline` that ask every record."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam import _threads
from dpset_beam._errors import InputError, checked_count
from dpset_beam._estimates import audience, features
from dpset_beam._estimates.answers import Answers
from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._estimates.combiner import Combiner
from dpset_beam._estimates.counts import Counts
from dpset_beam._estimates.joint_count import JointCount
from dpset_beam._estimates.population import Population, check_found, checked_list
from dpset_beam._estimates.question import Question
from dpset_beam._estimates.top_lists import checked_top
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.positions import check_order
from dpset_beam._store.generation import Copies, Generation
from dpset_beam._store.live import LiveStore
from dpset_beam._store.window_snapshot import WindowPart, WindowSnapshot

Labels = Iterable[Any] | None


class Estimating:
    """The estimates, which a reader gets by inheriting them."""

    _live: LiveStore

    def counts(
        self,
        items: Ids,
        *,
        users: Ids | None = None,
        by: Labels = None,
        top: int | None = None,
        threads: int | None = None,
        progress: bool = False,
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
            threads: How many threads a long call may use. By default it uses every core. Every
                estimate takes this and `progress`.
            progress: Shows how far a long call has got, on standard error.
        """
        with _threads.using(threads, progress):
            return self._count(functools.partial(Counts, top=checked_top(top)), items, users, by)

    def joint_count(
        self,
        items: Ids,
        *,
        users: Ids | None = None,
        by: Labels = None,
        threads: int | None = None,
        progress: bool = False,
    ) -> pa.Table:
        """Estimates how many users have all of the items: one row of `estimate`, `low`, `high`.

        `users` and `by` are as for `counts`, and give a row for each `group`.
        """
        with _threads.using(threads, progress):
            return self._count(functools.partial(JointCount, any_of=False), items, users, by)

    def any_count(
        self,
        items: Ids,
        *,
        users: Ids | None = None,
        by: Labels = None,
        threads: int | None = None,
        progress: bool = False,
    ) -> pa.Table:
        """Estimates how many users have at least one of the items, in the form of `joint_count`."""
        with _threads.using(threads, progress):
            return self._count(functools.partial(JointCount, any_of=True), items, users, by)

    def features(
        self,
        items: Ids,
        debias: bool = False,
        *,
        users: Ids | None = None,
        sparse: bool = False,
        threads: int | None = None,
        progress: bool = False,
    ) -> Any:
        """Returns a table of each `user` and their `features`: the answer for items[i] is at i.

        Args:
            items: The catalogue.
            debias: Gives float32 values whose mean is the true 0 or 1, instead of uint8 answers.
            users: Gives rows only for these, though not in their order. A pooled store needs them.
            sparse: Returns a NumPy array of the users and a SciPy CSR array of their answers,
                instead of a table.
        """
        if isinstance(debias, Iterable):
            raise InputError("debias= is True or False; give a list of users as `users=`")
        if sparse and debias:
            raise InputError(
                "debiased answers are never 0, so `sparse=True` cannot hold them; debias a product "
                "instead: (matrix @ w - FP * w.sum()) / (1 - FP - FN)"
            )
        check_order(items)

        def collect(survey: Survey) -> Any:
            catalogue = survey.question.catalogue
            if sparse:
                return features.as_sparse(catalogue, survey.answers())
            batches = [
                features.as_batch(some.users, features.vectors(catalogue, some, debias=debias))
                for some in survey.answers()
            ]
            return pa.Table.from_batches(batches, features.schema(catalogue.names, debias=debias))

        with _threads.using(threads, progress):
            return self._ask(collect, items, users)

    def feature_batches(
        self,
        items: Ids,
        *,
        batch_size: int = 1024,
        debias: bool = False,
        users: Ids | None = None,
        threads: int | None = None,
        progress: bool = False,
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yields `features` in bounded memory, as NumPy arrays of users and of their rows.

        Each batch but the last has `batch_size` users. All batches come from the generation that
        was the newest at the call, however long the loop takes.
        """
        check_order(items)
        size, copies = checked_count("batch_size", batch_size), Copies()
        survey = Survey(self._live.ask(lambda snapshot: snapshot.secured(copies)), items, users)
        batches = features.in_batches(
            survey.question.catalogue, survey.answers(), size, debias=debias
        )
        return _threads.iterate_using(batches, threads, progress)

    def audience(
        self,
        item: str | bytes | int,
        *,
        users: Ids | None = None,
        top: int | None = None,
        min_probability: float = 0.0,
        threads: int | None = None,
        progress: bool = False,
    ) -> pa.Table:
        """Lists each `user` with the `probability` of having the item, likeliest first.

        The sum of the probabilities is how many of those listed are expected to have it. They
        rest on a model in which users with larger sets are likelier to have any one item.

        Args:
            item: A public item.
            users: Considers only these. A pooled store needs them.
            top: Lists at most this many users.
            min_probability: Leaves out the users who are less likely than this.
        """
        cut = audience.Cut(top, min_probability)

        def rank(survey: Survey) -> pa.Table:
            model = survey.combine(audience.Census())
            return cut.best(map(model.probabilities, survey.answers()))

        with _threads.using(threads, progress):
            return self._ask(rank, audience.as_list(item), users)

    def _count(self, combiner_for: Callable[[Question], Combiner], *lists: Any) -> pa.Table:
        return pa.table(self._ask(lambda each: each.combine(combiner_for(each.question)), *lists))

    def _ask(self, compute: Callable[["Survey"], Any], *lists: Any) -> Any:
        """Computes on one generation, and again if a commit takes a file away."""
        lists = tuple(map(_repeatable, lists))
        return self._live.ask_all(lambda snapshot: compute(Survey(snapshot, *lists)))


class Survey:
    """One call's items and users, put to one generation of a store or a window."""

    def __init__(
        self, snapshot: Generation, items: Ids, users: Ids | None, by: Labels = None
    ) -> None:
        snapshot.check_key()
        catalogue = Catalogue(items, snapshot.ids.cleaning)
        population = Population(checked_list(users, by), snapshot.ids)
        self.question = Question(catalogue, population, truncates=snapshot.manifest.truncates)
        self._snapshot: Any = snapshot
        self._is_first_pass = True

    def answers(self, page: range = range(1)) -> Iterator[Answers]:
        """Yields the answers of a page of groups. Of a store it holds one partition at a time."""
        snapshot, population, found = self._snapshot, self.question.population, 0
        if isinstance(snapshot, WindowSnapshot):
            for index in range(snapshot.manifest.parts):
                found += (part := WindowPart(snapshot, population, index)).distinct
                yield from part.answers(self.question, page)
        else:
            for asked in map(population.among, snapshot.partitions()):
                found += asked.distinct
                yield from self.question.answers(asked.of_groups(page), snapshot.key)
        if self._is_first_pass:
            self._is_first_pass = False
            check_found(found, population.listed - found, self._snapshot.routing)

    def combine(self, combiner: Combiner | audience.Census) -> Any:
        results: list[Any] = [
            combiner.compute(combiner.create(self.answers(page), page), page)
            for page in combiner.pages
        ]
        return combiner.finish(results)


def _repeatable(value: Any) -> Any:
    if isinstance(value, pa.RecordBatchReader):
        return value.read_all()
    return list(value) if isinstance(value, Iterator) else value
