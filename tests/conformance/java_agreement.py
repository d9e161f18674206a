"""Java against Python on fresh stores. `make test-java` builds the jar and then runs this file.

Its name keeps it out of `make test`, which needs no Java.
"""

import csv
import dataclasses
import random
import subprocess
from pathlib import Path

import apache_beam as beam
import pytest

from dpset_beam import Plan, Store, encode, read_key
from dpset_beam._ids.trimming import SPACES
from tests.conformance import sql_page, verdicts
from tests.conformance.make_vectors import changed
from tests.doc_examples import run_shell
from tests.support import KEY, ROOT, run, write_store

JAR = ROOT / "readers/java/target/dpset-query.jar"
SQL_JAR = JAR.with_name("dpset-sql.jar")
WORDS = {True: "true", False: "false", None: "unknown"}
PREFIXES = ("", "item-", "é", "東京 ", "🦉", "long" * 300)
VANDERMONDE = "--epsilon 3 --mechanism vandermonde --max-items 500"


@dataclasses.dataclass(frozen=True)
class Release:
    """A folder with a fresh store and its export, and queries of which half are members."""

    folder: Path
    key: Path | None
    queries: list

    @classmethod
    def make(cls, folder, flags, keyed, users, largest, queries):
        rng = random.Random(1)
        sizes = {f"{PREFIXES[u % 5]}{u}": round(largest ** rng.random()) for u in range(users)}
        with open(folder / "rows.csv", "w", encoding="utf-8", newline="") as file:
            rows = ((user, item(i)) for user, size in sizes.items() for i in range(size))
            csv.writer(file).writerows([("user", "item"), *rows])
        if keyed:
            run_shell("dpset keygen master.key", folder)
            flags += " --key-file master.key"
        run_shell(f"dpset encode rows.csv --output store {flags}", folder)
        run_shell("dpset export store --format delimited --output store.delimited", folder)
        asked = [(u, item(rng.randrange(2 * sizes[u]))) for u in rng.choices([*sizes], k=queries)]
        return cls(folder, folder / "master.key" if keyed else None, [*asked, ("nobody", "1")])

    def python(self):
        store = Store(self.folder / "store", key=self.key and read_key(self.key))
        users, items = map(list, zip(*self.queries, strict=True))
        return [WORDS[answer] for answer in store.decode(users, items).to_pylist()]

    def java(self, export="store.delimited", *flags):
        """The answers, and what went to standard error."""
        lines = "".join(f"{user}\t{item}\n" for user, item in self.queries)
        (self.folder / "queries.tsv").write_text(lines, encoding="utf-8")
        command = ["java", "-jar", JAR, *flags, export, "queries.tsv", *filter(None, [self.key])]
        done = subprocess.run(command, cwd=self.folder, text=True, capture_output=True, check=True)
        return done.stdout.split(), done.stderr

    def disagreements(self, export="store.delimited", *flags):
        words, warning = self.java(export, *flags)
        assert not warning
        answers = zip(self.queries, self.python(), words, strict=True)
        return [query for query, python, java in answers if python != java]


def item(number):
    return f"{PREFIXES[5 if number % 100 == 5 else number % 5]}{number}"


@pytest.fixture(scope="module")
def band(tmp_path_factory):
    return Release.make(tmp_path_factory.mktemp("band"), "--epsilon 3", True, 1000, 5000, 100_000)


@pytest.fixture(scope="module")
def layers(tmp_path_factory):
    flags = "--epsilon 3 --within 2%"
    return Release.make(tmp_path_factory.mktemp("layers"), flags, True, 1000, 5000, 100_000)


@pytest.mark.parametrize(("name", "version"), [("band", 1), ("layers", 2)])
def test_they_agree_on_100_000_queries(request, name, version):
    release = request.getfixturevalue(name)
    assert {record.version for record in Store(release.folder / "store")} == {version}
    answers = release.python()
    assert answers.count("unknown") == 1
    assert min(answers.count("true"), answers.count("false")) > 40_000
    assert release.disagreements() == []


@pytest.mark.parametrize(
    ("flags", "keyed"),
    [
        ("--epsilon 8 --max-items 500", False),
        (VANDERMONDE, True),
        (VANDERMONDE, False),
        ("--epsilon 0", True),
        ("--epsilon 0.5 --within 0.1%", False),
        ("--epsilon 8 --within 0.5% --max-items 100 --truncate", True),
    ],
)
def test_they_agree_on_other_plans(tmp_path, flags, keyed):
    release = Release.make(tmp_path, flags, keyed, 100, 500, 10_000)
    assert set(release.python()) == set(WORDS.values())
    assert release.disagreements() == []


def test_they_agree_on_pools(tmp_path):
    release = Release.make(tmp_path, "--epsilon 3 --pools 16", True, 100, 500, 10_000)
    assert set(release.python()) == {"true", "false"}
    assert release.disagreements() == []


def test_they_agree_on_both_versions_in_one_export(tmp_path):
    plans = [Plan(3), Plan(3, within=0.02), Plan(1, within=0.001, max_items=50)]
    records = [encode(range(50), plans[user % 3], user=user, key=KEY) for user in range(30)]
    assert {record.version for record in records} == {1, 2}
    write_store(tmp_path / "store", records)
    run_shell("dpset export store --format delimited --output store.delimited", tmp_path)
    (tmp_path / "master.key").write_text(KEY.hex())
    queries = [(str(user), str(number)) for user in range(30) for number in range(100)]
    assert Release(tmp_path, tmp_path / "master.key", queries).disagreements() == []


def test_they_trim_alike(band):
    """Every space, and every character near one or that some language takes for one."""
    near = {chr(ord(space) + step) for space in SPACES for step in (-1, 0, 1)}
    pads = sorted((near | set("\0\x1c\x1d\x1e\x1f\u180e\u2060🦉")) - set("\t\n\r"))
    queries = [
        query
        for user, asked in band.queries[:50]
        for pad in pads
        for query in (
            (pad + user, asked),
            (user + pad, asked),
            (user, pad + asked),
            (user, f"{asked}{pad} "),
            (user, pad),
        )
    ]
    padded = dataclasses.replace(band, queries=[band.queries[0], *queries, ("", "1")])
    assert padded.disagreements("store.delimited", "--trim") == []
    # The control: without the flag the answers differ, and Java says so.
    answers, warning = padded.java()
    assert answers != padded.python()
    assert "--trim" in warning


def test_a_disagreement_about_one_user_is_noticed(band):
    """The control: Java gets one record with another salt, and a checksum to match."""
    user, store = band.queries[0][0], Store(band.folder / "store")
    records = [changed(r, salt=r.salt ^ 1) if r.user == user else r for r in store]
    write_store(band.folder / "altered", records)
    run_shell("dpset export altered --format delimited --output altered.delimited", band.folder)
    assert {user for user, _ in band.disagreements("altered.delimited")} == {user}


def test_beam_reads_a_fresh_tfrecord_export(band):
    run_shell("dpset export store --format tfrecord --output store.tfrecord", band.folder)
    records, _ = run(lambda p: p | beam.io.ReadFromTFRecord(str(band.folder / "store.tfrecord")))
    assert sorted(records) == sorted(r.SerializeToString() for r in Store(band.folder / "store"))


@pytest.mark.parametrize("cases", [verdicts.damaged_records, verdicts.key_files])
def test_they_answer_and_refuse_alike(cases, tmp_path):
    verdicts.check(cases(), ["java", "-cp", SQL_JAR, verdicts.HERE / "Verdicts.java"], tmp_path)


def test_the_java_examples_of_the_docs(tmp_path):
    expected = WORDS[sql_page.make_export(tmp_path)]
    (tmp_path / "Example.java").write_text(sql_page.block("java", "Example"))
    (tmp_path / JAR.name).symlink_to(JAR)
    assert run_shell(f"java -cp {JAR.name} Example.java", tmp_path) == f"{expected}\n"
    assert run_shell(sql_page.block("sh", JAR.name), tmp_path).split() == [expected, "unknown"]
