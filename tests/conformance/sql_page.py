"""The inputs that docs/use/sql.md assumes, and what its two queries must give on every engine."""

import dataclasses
import random
from pathlib import Path

import pyarrow as pa
from pyarrow import csv

from dpset_beam import Periods, Plan, Store, encode_table
from tests import data_sets
from tests.doc_examples import code_blocks, run_shell
from tests.support import KEY, ROOT

PAGE = ROOT / "docs/use/sql.md"
OFFERS = 100_000


def block(language, word):
    """The page's one block of a language that has this word."""
    (code,) = (b.code for b in code_blocks(PAGE) if b.language == language and word in b.code)
    return code


def statements(word):
    """The statements of the SQL block that has this word."""
    return [statement.strip() for statement in block("sql", word).split(";\n") if statement.strip()]


LOOKUP, COUNT = statements("GROUP BY")
CHECK, JOIN = statements("is_ready")
JOINED_COUNT = COUNT.replace("dpset_lookup_estimate(customer", "dpset_estimate(encoding").replace(
    "FROM offers", "FROM offers JOIN records ON customer = id"
)


def make_export(folder):
    """Writes the key and the export that the last examples read, and gives their answer."""
    run_shell("dpset keygen master.key", folder)
    rows = pa.table({"user": [7], "item": ["page-0"]})
    encode_table(rows, Plan(3), folder / "store", key=folder / "master.key")
    run_shell("dpset export store --format delimited --output store.delimited", folder)
    return Store(folder / "store", key=folder / "master.key").contains(7, "page-0")


def make_timeline(path):
    """Three weeks in pools that never err, in which ada had tea, then jam, then oil."""
    times = ["2024-01-01", "2024-01-08", "2024-01-15"]
    rows = pa.table({"user": ["ada"] * 3, "item": ["tea", "jam", "oil"], "time": times})
    weeks = Periods("week", "2024-01-01", "2024-01-22", time_column="time")
    encode_table(rows, Plan(20, within=0.5, pools=3), path, periods=weeks)


def visits():
    text = csv.ConvertOptions(column_types={"user": pa.string(), "item": pa.string()})
    return csv.read_csv(data_sets.web_visits(), convert_options=text)


@dataclasses.dataclass(frozen=True)
class Offers:
    """A folder with a keyed store and offers.csv, and `Store.decode`'s answer for each offer."""

    folder: Path
    rows: list
    answers: list
    name: str = "store"

    @classmethod
    def make(cls, folder):
        table, rng = visits(), random.Random(1)
        (folder / "master.key").write_text(KEY.hex() + "\n")
        encode_table(table, Plan(3), folder / "store", key=folder / "master.key")
        users, items = table["user"].to_pylist(), table["item"].to_pylist()
        # Half are visits. Some have a stray space, and some no record.
        pairs = rng.sample(list(zip(users, items, strict=True)), OFFERS // 2)
        pairs += [(rng.choice(users), rng.choice(items)) for _ in range(OFFERS // 2 - 100)]
        pairs += [(f"nobody-{i}", items[i]) for i in range(100)]
        rows = [
            (
                user,
                "de" if len(item + user) % 2 else rng.choice(("fr", "it")),
                item + " " * (i % 9 == 0),
            )
            for i, (user, item) in enumerate(pairs)
        ]
        lines = ["customer,country,page", *map(",".join, rows)]
        (folder / "offers.csv").write_text("\n".join(lines) + "\n")
        customers, _, pages = zip(*rows, strict=True)
        answers = Store(folder / "store", key=KEY).decode(customers, pages).to_pylist()
        assert answers.count(None) == 100
        assert min(answers.count(True), answers.count(False)) > OFFERS // 4
        return cls(folder, rows, answers)

    def in_pools(self):
        """The same offers, for a keyed store named "pooled", whose export is store.delimited."""
        key = self.folder / "master.key"
        store = encode_table(visits(), Plan(3, pools=20), self.folder / "pooled", key=key)
        run_shell("dpset export pooled --format delimited --output store.delimited", self.folder)
        customers, _, pages = zip(*self.rows, strict=True)
        answers = store.decode(customers, pages).to_pylist()
        assert min(answers.count(True), answers.count(False)) > OFFERS // 4
        return dataclasses.replace(self, answers=answers, name="pooled")

    def block(self, word):
        """The page's Python block that has this word, for this store."""
        return block("python", word).replace('Store("store"', f'Store("{self.name}"')

    def check_answers(self, rows):
        """Takes rows of customer, page and answer, in any order."""
        expected = zip(self.rows, self.answers, strict=True)
        assert sorted((customer, page.strip(), seen) for customer, page, seen in rows) == sorted(
            (customer, page.strip(), seen) for (customer, _, page), seen in expected
        )

    def check_count(self, rows):
        """Takes rows of country, page, users and margin. A group of nulls may be left out."""
        store = Store(self.folder / self.name)
        signal = 1 - store.false_positive_rate - next(iter(store)).false_negative_rate
        sums = {}
        for (_, country, page), seen in zip(self.rows, self.answers, strict=True):
            if seen is not None:
                sums.setdefault((country, page), []).append(
                    (seen - store.false_positive_rate) / signal
                )
        expected = sorted(
            (country, page.strip(), sum(xs), 1.96 * sum(x * (x - 1) for x in xs) ** 0.5)
            for (country, page), xs in sums.items()
        )
        found = [(country, page.strip(), *rest) for country, page, *rest in rows if rest[0]]
        assert _rounded(found) == _rounded(expected)


def _rounded(rows):
    return sorted((*row[:2], round(row[2], 4), round(row[3], 4)) for row in rows)
