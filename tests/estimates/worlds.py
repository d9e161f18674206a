"""Populations whose truth is known, and their records."""

import dataclasses

import numpy as np
import pandas as pd
import pyarrow as pa

from dpset_beam._estimates import audience
from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._estimates.counts import Counts
from dpset_beam._estimates.joint_count import JointCount
from dpset_beam._estimates.population import Population, checked_list
from dpset_beam._estimates.question import Question
from dpset_beam._ids.conversion import item_ids, user_ids
from dpset_beam._records.encoder import encode_sets
from dpset_beam._records.record_format import Records
from dpset_beam._release import grouping
from dpset_beam._release.release import Release
from tests import data_sets

BINS = [0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9]


@dataclasses.dataclass
class World:
    """users[i] has items[i]. Both are numbered from 0, and no pair repeats."""

    users: np.ndarray
    items: np.ndarray

    @classmethod
    def of(cls, users, items):
        pairs = pd.DataFrame({"user": users, "item": items}).dropna().drop_duplicates()
        return cls(pd.factorize(pairs["user"])[0], pd.factorize(pairs["item"])[0])

    @property
    def popularity(self):
        return np.bincount(self.items)

    def has(self, item):
        return np.bincount(self.users[self.items == item], minlength=self.users.max() + 1) > 0

    @property
    def everyone(self):
        return np.arange(self.users.max() + 1)

    def release(self, *plans, key=None):
        """The plans take turns among the users."""
        encodings = []
        for turn, plan in enumerate(plans):
            rows = self.users % len(plans) == turn
            sets = grouping.sets_of(
                user_ids(self.users[rows]), item_ids(self.items[rows]), plan.pools
            )
            sets, _ = grouping.on_roster(sets, Release(plan=plan).record_ids(None))
            encodings += [batch["encoding"] for batch in encode_sets(sets, plan, key)]
        return Records.parse(pa.concat_arrays(encodings))

    def ask(self, records, items, by=None):
        """The question, and the answers to it."""
        is_listed = records.routing.pools or by is not None
        population = Population(checked_list(self.everyone, by) if is_listed else None)
        question = Question(Catalogue(items), population, truncates=False)
        return question, list(question.answers(population.among(records), None))

    def near_the_median(self, count):
        distances = abs(self.popularity - np.median(self.popularity))
        return np.argsort(distances, kind="stable")[:count]

    def sample(self, count):
        return np.random.default_rng(0).choice(len(self.popularity), count, replace=False)

    def audience(self, records, item):
        """Each user's probability, likeliest first, and whether that user has the item."""
        _, answers = self.ask(records, [item])
        model = combined(audience.Census(), answers)
        listed = audience.Cut(None, 0).best(map(model.probabilities, answers))
        users = listed["user"].cast(pa.int64()).to_numpy()
        return listed["probability"].to_numpy(), self.has(item)[users]

    def coverage(self, records, kind, questions, group_size):
        """Over questions and groups: the `truth`, and its `estimate`, `low` and `high`."""
        by = self.everyone // group_size
        tables = []
        for items in questions:
            question, answers = self.ask(records, items, by)
            count = (
                Counts(question, None) if kind == "each" else JointCount(question, kind == "any")
            )
            has = (np.any if kind == "any" else np.all)([self.has(i) for i in items], axis=0)
            table = combined(count, answers).to_pandas().assign(truth=np.bincount(by, has))
            tables.append(table[np.bincount(by) == group_size])
        return pd.concat(tables)


def combined(combiner, answers):
    (page,) = combiner.pages
    return combiner.finish([combiner.compute(combiner.create(answers, page), page)])


def share_held(table, scale=1):
    """With a `scale` below 1, of intervals that are too short."""
    low, high = (table.estimate + scale * (table[end] - table.estimate) for end in ("low", "high"))
    return table.truth.between(low, high).mean()


def generated(users=3000, items=400):
    """Sets of very different sizes, and items from rare to common."""
    rng = np.random.default_rng(0)
    activity = rng.lognormal(0, 1, users).clip(max=12)
    chances = -np.expm1(-np.outer(activity, np.geomspace(0.005, 0.4, items)))
    return World.of(*np.nonzero(rng.random(chances.shape) < chances))


def small_sets():
    """About 7 items a user, which is far less than a tight `within` pads them by."""
    chances = np.geomspace(0.002, 0.45, 80)
    return World(*np.nonzero(np.random.default_rng(0).random((3000, 80)) < chances))


def retail(path=None):
    path = path or data_sets.retail_orders()
    orders = pd.read_parquet(path, columns=["CustomerID", "Description"])
    return World.of(orders["CustomerID"], orders["Description"].str.strip())


def movies(path=None):
    lines = (path or data_sets.movie_ratings()).read_text().splitlines()
    return World.of(*zip(*(line.split("::")[:2] for line in lines), strict=True))


def calibration(audiences):
    """For each of `BINS`: its users, their mean probability, and the share that has the item."""
    probabilities, truth = map(np.concatenate, zip(*audiences, strict=True))
    bins = np.digitize(probabilities, BINS) - 1
    users, stated, right = (np.bincount(bins, w, len(BINS)) for w in (None, probabilities, truth))
    return users, stated / users.clip(1), right / users.clip(1)


def share_right_at_the_top(audiences):
    """Each audience is cut to as many users as have its item."""
    return np.concatenate([truth[: truth.sum()] for _, truth in audiences]).mean()
