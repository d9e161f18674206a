"""Each user's probability of having one item.

Before the answer is seen, a user with s items has this one with chance 1 − exp(−λ·s). A record's
width tells roughly what s is, and all answers together tell roughly what λ is. Bayes' rule then
weighs in the user's own answer. The probabilities are averaged over what λ may be, so that they
stay sound for an item whose count is lost in the noise.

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
from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._ids import hashing
from dpset_beam._records.debiasing import coin_toss
from dpset_beam._records.record_format import Records

SCHEMA = pa.schema({"user": pa.large_string(), "probability": pa.float64()})
# All that the model sees of a record, beside its answer.
_TRAITS = ["epsilon", "positives", "negatives", "columns"]
_RATES_TRIED = 2048
_HIGHEST_RATE = 20


def as_list(item: object) -> list[object]:
    if isinstance(item, Iterable) and not isinstance(item, str | bytes | bytearray | memoryview):
        raise InputError("an audience is that of one item; pass the item itself, not a list")
    return [item]


def evidence(item: Catalogue, records: Records, key: bytes | None) -> pa.Table:
    """Each record's user, traits and answer."""
    answers = np.empty(len(records), bool)
    for run, some in item.answers(records, key):
        answers[run] = some[:, 0]
    rates = map(records.each, ("epsilon", "false_positive_rate", "false_negative_rate"))
    traits = [*rates, records.columns]
    return pa.table([records.users, *traits, answers], ["user", *_TRAITS, "answer"])


def census(seen: pa.Table) -> pa.Table:
    """How many `users` of some evidence have each set of traits, and how many answer `yes`."""
    counted = seen.select(_TRAITS).append_column("users", [np.ones(len(seen), np.int64)])
    return merged([counted.append_column("yes", seen["answer"].cast(pa.int64()))])


def merged(censuses: Iterable[pa.Table]) -> pa.Table:
    groups = pa.concat_tables(censuses).group_by(_TRAITS, use_threads=False)
    sums = groups.aggregate([("users", "sum"), ("yes", "sum")])
    return sums.select([*_TRAITS, "users_sum", "yes_sum"]).rename_columns(
        [*_TRAITS, "users", "yes"]
    )


class Model:
    """The probability that goes with each set of traits and each answer."""

    def __init__(self, whole_census: pa.Table) -> None:
        rows = whole_census.sort_by([(name, "ascending") for name in _TRAITS])
        yes = rows["yes"].to_numpy()
        users = np.concatenate([yes, rows["users"].to_numpy() - yes])
        probabilities = np.concatenate(_fit(rows)) if len(rows) else np.zeros(0)
        cells = pa.concat_tables([rows.select(_TRAITS)] * 2)
        cells = cells.append_column("answer", [np.repeat([True, False], len(rows))])
        self._cells = cells.append_column("probability", [probabilities])
        order = np.argsort(probabilities)
        self._levels, self._users_below = probabilities[order], np.cumsum([0, *users[order]])

    def probabilities(self, seen: pa.Table) -> pa.Table:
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
        if top is not None and not (_is_number(top, numbers.Integral) and top >= 1):
            raise DpsetError(f"top must be a whole number, 1 or more, not {top!r}")
        if not (_is_number(min_probability, numbers.Real) and 0 <= min_probability <= 1):
            raise DpsetError(f"min_probability must be from 0 to 1, not {min_probability!r}")
        self.top, self._least = top and int(top), float(min_probability)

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


def _fit(rows: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """For each row of a census, the probability after a yes and that after a no."""
    positives, negatives, users, yes = (
        rows[name].to_numpy() for name in ("positives", "negatives", "users", "yes")
    )
    if np.all(positives + negatives >= 1):
        raise coin_toss()
    negatives = negatives.clip(1e-30, 1 - 1e-9)  # So that every logarithm is finite.
    sizes = set_sizes.mean_sizes(rows)
    # Beforehand, λ is as likely in one order of magnitude as in another, from one user to all.
    rates = np.geomspace(1 / (users @ sizes), _HIGHEST_RATE, _RATES_TRIED)
    exposure = np.outer(rates, sizes)
    has, lacks = -np.expm1(-exposure), np.exp(-exposure)
    found, missed = has * (1 - negatives), has * negatives
    says_yes, says_no = found + lacks * positives, missed + lacks * (1 - positives)
    logs = np.log(says_yes) @ yes + np.log(says_no) @ (users - yes)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    return (weights @ (found / says_yes)).clip(0, 1), (weights @ (missed / says_no)).clip(0, 1)


def _tie_breaks(table: pa.Table) -> np.ndarray:
    """A hash orders equally likely users, so that a cut does not favour early ids."""
    return hashing.user_checksums(table["user"].combine_chunks())


def _is_number(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
