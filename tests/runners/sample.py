"""Visits to encode, queries about them, and what their answers must satisfy."""

import csv
import random
from collections import Counter

import pyarrow.parquet as pq
from scipy.stats import binomtest

from dpset_beam import Plan
from tests.runners.engines import ROOT

MSWEB = ROOT.parent / "shared" / "data" / "msweb" / "visits.csv"
EPSILON = 3
PLAN = Plan(EPSILON)


class Sample:
    """Writes queries.csv, and visits.csv unless real visits are at hand."""

    def __init__(self, folder):
        self.visits_file = MSWEB if MSWEB.exists() else _generate_visits(folder / "visits.csv")
        self.visits = {(row["user"], row["item"]) for row in read_csv(self.visits_file)}
        self.users = {user for user, _ in self.visits}
        self.visitors = Counter(item for _, item in self.visits)

        members = sorted(self.visits)
        others = [(user, f"not-{item}") for user, item in members]
        strangers = [(f"stranger-{number}", "1000") for number in range(100)]
        self.queries = members + others + strangers + members[:100]
        random.Random(0).shuffle(self.queries)
        self.queries_file = write_csv(folder / "queries.csv", self.queries)

    def check_answers(self, answers, plan):
        """Each query has one (user, item, member) answer, and errors are at the plan's rates."""
        assert Counter((user, item) for user, item, _ in answers) == Counter(self.queries)
        assert all((member is None) == (user not in self.users) for user, _, member in answers)

        known = {answer for answer in answers if answer[0] in self.users}
        assert len(known) == 2 * len(self.visits), "a repeated query got another answer"
        wrong = Counter(
            member for user, item, member in known if member != ((user, item) in self.visits)
        )
        check_rate(wrong[True], len(self.visits), plan.false_positive_rate)
        check_rate(wrong[False], len(self.visits), plan.false_negative_rate)

    def check_store(self, store, plan):
        assert len(store) == len(self.users)
        self.check_answers(answers_from(store, self.queries), plan)

    def check_commands(self, dpset, folder, visits=None):
        """Encodes and decodes with some copy of the command line. `visits` may be another form."""
        store, answers = folder / "store", folder / "answers.csv"
        dpset("encode", visits or self.visits_file, "--output", store, "--epsilon", EPSILON)
        dpset("decode", self.queries_file, "--encodings", store, "--output", answers)
        self.check_answers(read_answers(answers), PLAN)


def check_rate(errors, trials, planned):
    test = binomtest(errors, trials, planned)
    assert test.pvalue > 1e-8, f"the error rate is {test.statistic:.4f}, not {planned:.4f}"


def answers_from(store, queries):
    users, items = map(list, zip(*queries, strict=True))
    return list(zip(users, items, store.decode(users, items).to_pylist(), strict=True))


def _generate_visits(path):
    draw = random.Random(0)
    sizes = [min(int(draw.paretovariate(1.2)), 300) for _ in range(30_000)]
    sets = [draw.sample(range(1000, 1300), size) for size in sizes]
    return write_csv(path, [(user, item) for user, items in enumerate(sets) for item in items])


def write_csv(path, pairs):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([("user", "item"), *pairs])
    return path


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def read_answers(path):
    """The (user, item, member) rows of a CSV file."""
    truth = {"true": True, "false": False, "": None}
    return [(row["user"], row["item"], truth[row["member"].lower()]) for row in read_csv(path)]


def stored_users(store):
    """The user of each record, sorted, read without this project's code."""
    return sorted(pq.read_table(store, columns=["user"])["user"].to_pylist())
