"""Puts a catalogue to a population's records, and says what the reader should know about them."""

from collections.abc import Iterator

from dpset_beam import _progress, _threads
from dpset_beam._estimates.answers import Answers
from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._estimates.population import Population, Respondents
from dpset_beam._records.debiasing import mixture_warning
from dpset_beam._records.solutions import SolutionTable
from dpset_beam._warnings import warn

_CELLS_A_RUN = 2**20
TRUNCATED = (
    "these records were made with truncation, which cuts items out of large sets. Counts, "
    "features and probabilities are too low for that, and intervals do not allow for it"
)


class Question:
    """The items of one estimate, and the users whom it asks about them."""

    def __init__(self, catalogue: Catalogue, population: Population, *, truncates: bool) -> None:
        self.catalogue, self.population = catalogue, population
        self._warned: set[str] = set()
        if truncates:
            self._warn_once("truncation", TRUNCATED)

    def answers(self, asked: Respondents, key: bytes | None) -> Iterator[Answers]:
        """Asks some respondents, a few at a time so that memory stays bounded."""
        records = asked.records
        if any(header.truncates for header in records.headers):
            self._warn_once("truncation", TRUNCATED)
        self._warn_once("mixture", mixture_warning(records, asked.owners))
        solutions = SolutionTable.of(records, key)
        # A pool's length says nothing about any one user.
        sizes = records.columns * records.routing.knows_users
        step = max(1, _CELLS_A_RUN // len(self.catalogue))

        def ask(first: int) -> Answers:
            run = slice(first, first + step)
            users, owners = asked.users[run], asked.owners[run]
            members = solutions.answer_all(owners, users, self.catalogue.digests)
            _progress.advance("queries answered", members.size)
            labels = records.labels[owners]
            return Answers(
                users, asked.groups[run], members, records.headers, labels, sizes[owners]
            )

        yield from _threads.ordered_map(ask, range(0, len(asked.users), step))

    def _warn_once(self, kind: str, warning: str | None) -> None:
        if warning and kind not in self._warned:
            self._warned.add(kind)
            warn(warning)
