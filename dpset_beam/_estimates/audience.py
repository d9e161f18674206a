"""Each user's probability of having one item.

Before the answer is seen, a user with s items has this one with chance c·(1 − exp(−λ·s^β)). A
record's width tells roughly what s is, and all answers together tell roughly what c, λ and β are.
Bayes' rule then weighs in the user's own answer. The probabilities are averaged over all four.

It takes two passes. The first makes a census of the answers, to which a model is fitted; the
second looks each user up in the model.
"""

import numbers
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._errors import DpsetError, InputError
from dpset_beam._estimates import set_sizes
from dpset_beam._estimates.answers import Answers
from dpset_beam._estimates.top_lists import checked_top, p_values
from dpset_beam._ids import hashing
from dpset_beam._records.debiasing import coin_toss
from dpset_beam._warnings import warn

SCHEMA = pa.schema({"user": pa.large_string(), "probability": pa.float64()})
# All that the model sees of a record, beside its answer.
_TRAITS = ["growth", "positives", "negatives", "columns"]
_COUNTS = pa.schema(
    dict.fromkeys(_TRAITS[:3], pa.float64())
    | dict.fromkeys(["columns", "users", "yes"], pa.int64())
)
_RATES_TRIED = 512
_HIGHEST_RATE = 20
_FEWEST_HOLDERS = 0.05
# The prior, chosen on two public data sets: each (β, c) with its weight, the chance that nobody has
# the item, and otherwise the median number who do. A c below 1 is a taste that many never share.
_SHAPES = {(1.2, 1): 1, (1, 1): 2, (0.7, 1): 1, (0.4, 1): 0.2, (1.2, 0.4): 2}
_NOBODY = 0.1
_MEDIAN_HOLDERS = 2.5
# Beyond these, probabilities were not found to be calibrated.
_CLEAR_P_VALUE = 1e-5
_MOST_GROWTH = 0.995


def as_list(item: object) -> list[object]:
    if isinstance(item, Iterable) and not isinstance(item, str | bytes | bytearray | memoryview):
        raise InputError("an audience is that of one item; pass the item itself, not a list")
    return [item]


class Census:
    """Counts the `users` with each set of traits, and how many of them answer `yes`.

    It is used as a `Combiner` is, and its result is the `Model` that fits the counts.
    """

    pages = (range(1),)

    def create(self, answers: Iterable[Answers], page: range) -> pa.Table:
        def each_user(some: Answers) -> pa.Table:
            yes = some.members[:, 0].astype(np.int64)
            return pa.table([*some.traits, np.ones_like(yes), yes], _COUNTS.names)

        return self.merge(map(each_user, answers))

    def merge(self, tallies: Iterable[pa.Table]) -> pa.Table:
        total = _COUNTS.empty_table()
        for tally in tallies:
            groups = pa.concat_tables([total, tally]).group_by(_TRAITS, use_threads=False)
            sums = groups.aggregate([("users", "sum"), ("yes", "sum")])
            total = sums.select([*_TRAITS, "users_sum", "yes_sum"]).rename_columns(_COUNTS.names)
        return total

    def compute(self, total: pa.Table, page: range) -> "Model":
        return Model(total)

    def finish(self, results: list["Model"]) -> "Model":
        return results[0]


class Model:
    """The probability that goes with each set of traits and each answer."""

    def __init__(self, whole_census: pa.Table) -> None:
        rows = whole_census.sort_by([(name, "ascending") for name in _TRAITS])
        yes = rows["yes"].to_numpy()
        users = np.concatenate([yes, rows["users"].to_numpy() - yes])
        probabilities = _fit(rows) if len(rows) else np.zeros(0)
        cells = pa.concat_tables([rows.select(_TRAITS)] * 2)
        cells = cells.append_column("answer", [np.repeat([True, False], len(rows))])
        self._cells = cells.append_column("probability", [probabilities])
        order = np.argsort(probabilities)
        self._levels, self._users_below = probabilities[order], np.cumsum([0, *users[order]])

    def probabilities(self, answers: Answers) -> pa.Table:
        columns = [answers.users, *answers.traits, answers.members[:, 0]]
        seen = pa.table(columns, ["user", *_TRAITS, "answer"])
        joined = seen.join(self._cells, [*_TRAITS, "answer"], use_threads=False)
        return joined.select(SCHEMA.names)

    def places(self, listed: pa.Table) -> tuple[np.ndarray, np.ndarray]:
        """How many users are likelier than each one, and about where `Cut.best` would put it."""
        probabilities = listed["probability"].to_numpy()
        last, first = (
            self._users_below[-1]
            - self._users_below[self._levels.searchsorted(probabilities, side)]
            for side in ("left", "right")
        )
        return first, first + (_tie_breaks(listed) / 2**32 * (last - first)).astype(np.int64)


class Cut:
    """Which users are listed: at most `top`, and none below `min_probability`."""

    def __init__(self, top: int | None, min_probability: float) -> None:
        self.top = checked_top(top)
        is_number = isinstance(min_probability, numbers.Real) and not isinstance(
            min_probability, bool
        )
        if not (is_number and 0 <= min_probability <= 1):
            raise DpsetError(f"min_probability must be from 0 to 1, not {min_probability!r}")
        self._least = float(min_probability)

    def best(self, tables: Iterable[pa.Table]) -> pa.Table:
        """The listed users of some tables, likeliest first. With `top` it holds few at a time."""
        held = [SCHEMA.empty_table()]
        for table in tables:
            held.append(table.filter(pc.greater_equal(table["probability"], self._least)))
            if self.top:
                held = [self._ranked(held)]
        return self._ranked(held)

    def _ranked(self, tables: list[pa.Table]) -> pa.Table:
        table = pa.concat_tables(tables)
        keys = table.append_column("tie", [_tie_breaks(table)])
        by = [("probability", "descending"), ("tie", "ascending"), ("user", "ascending")]
        return table.take(pc.sort_indices(keys, by)[: self.top]).combine_chunks()


def _fit(rows: pa.Table) -> np.ndarray:
    """For each row of a census the probability after a yes, and then for each that after a no."""
    growth, positives, negatives, users, yes = (
        rows[name].to_numpy() for name in ("growth", "positives", "negatives", "users", "yes")
    )
    if np.all(positives + negatives >= 1):
        raise coin_toss()
    noise = users.sum(), users @ positives, users @ (positives * (1 - positives))
    if p_values(yes.sum(keepdims=True), *noise) > _CLEAR_P_VALUE:
        warn(
            "this item's count hardly stands out from the noise, so the probabilities rest on a "
            "guess at how rare it is, and may be several times too high or too low"
        )
    elif np.count_nonzero(growth > _MOST_GROWTH) > 1:
        warn("these records' long padding hides their sizes, so probabilities may be 10 points off")

    negatives = negatives.clip(1e-30, 1 - 1e-9)  # So that every logarithm is finite.
    chances, logs, probabilities = set_sizes.size_chances(rows), [], []
    for (exponent, ceiling), weight in _SHAPES.items():
        sizes = set_sizes.SIZES**exponent
        lowest = _FEWEST_HOLDERS / (users @ chances @ sizes)
        rates = [0, *np.geomspace(lowest, _HIGHEST_RATE, _RATES_TRIED)]
        lacks = 1 - ceiling + ceiling * np.exp(-np.outer(rates, sizes)) @ chances.T
        has = (1 - lacks).clip(0)
        right = np.hstack([has * (1 - negatives), has * negatives])
        said = right + np.hstack([lacks * positives, lacks * (1 - positives)])
        fits = np.log(said) @ np.append(yes, users - yes) + np.log(weight * _prior(has @ users))
        logs.append(np.logaddexp.reduce(fits))
        probabilities.append(np.exp(fits - logs[-1]) @ (right / said))
    return np.average(probabilities, 0, np.exp(logs - max(logs))).clip(0, 1)


def _prior(holders: np.ndarray) -> np.ndarray:
    """The chance of each of some rising numbers of holders, from 0. Most items are rare."""
    more = (1 - _NOBODY) / (1 + holders / _MEDIAN_HOLDERS)
    return -np.diff(more, prepend=1).clip(max=-1e-100)


def _tie_breaks(table: pa.Table) -> np.ndarray:
    """A hash orders equally likely users, so that a cut does not favour early ids."""
    return hashing.user_checksums(table["user"].combine_chunks())
