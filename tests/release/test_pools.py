"""Pools through every entry point, and together with the other features."""

import json
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms.window import FixedWindows

from dpset_beam import (
    DecodeQueries,
    DpsetError,
    EncodeSets,
    InputError,
    Plan,
    ReadEncodings,
    ReadPairs,
    RecordError,
    SetTooLargeError,
    Store,
    StoreError,
    WriteEncodings,
    decode,
    encode,
    remove_users,
)
from dpset_beam._cli import main
from dpset_beam._inputs import InputFormat, read_pairs
from dpset_beam._mechanisms import release as mechanisms
from dpset_beam._mechanisms.versions import mechanism_of
from dpset_beam._release import ledger
from tests import data_sets, oracle
from tests.release.entry_points import command, refusal, table, through, transforms
from tests.support import (
    KEY,
    files_of,
    fits_rate,
    pipeline,
    pooled_records,
    records_of,
    run,
    stream_pipeline,
)

SURE = Plan(20, pools=4)
SETS = {"ada lovelace": ["tea", "jam"], "bo": ["jam"], "é" * 700: ["x" * 2000]}
ANSWERS = [
    *((user, item, True) for user, items in SETS.items() for item in items),
    *(("bo", "tea", False), ("stranger", "jam", False), (None, "jam", None), ("bo", None, None)),
]
QUERIES = [answer[:2] for answer in ANSWERS]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{user},{item}\n" for user, items in SETS.items() for item in items)
    Path("rows.csv").write_text(f"user,item\n{rows}")
    Path("none.csv").write_text("user,item\n")


@pytest.fixture
def store():
    table("rows.csv", "store", 20, pools=4)
    return Store("store")


@through()
def test_a_release_has_every_pool_and_no_user(release, key_file):
    release("rows.csv", "store", 20, pools=40, key=str(key_file), ledger="ledger", strict=True)
    store = Store("store", key=KEY)
    assert sorted(int(record.user) for record in store) == list(range(40))
    assert store.decode(*map(list, zip(*QUERIES, strict=True))).to_pylist() == [
        a for *_, a in ANSWERS
    ]
    assert [store.contains(*query) for query in QUERIES] == [a for *_, a in ANSWERS]
    manifest = json.loads(Path("store/_manifest.json").read_text())
    assert (manifest["version"], manifest["pools"], store.pools) == (3, 40, 40)
    assert not any(b"lovelace" in data for data in files_of("store").values())
    assert Plan(**ledger.read("ledger")[0].plan) == Plan(20, pools=40)


@through(command, transforms, table)
def test_no_rows_still_give_every_pool(release):
    release("none.csv", "store", 3, pools=5)
    assert len(Store("store")) == 5


@pytest.mark.parametrize(
    "settings",
    [
        {"max_items": 5},
        {"bits": 4},
        {"mechanism": "vandermonde"},
        {"max_items": 5, "truncate": True},
    ],
)
def test_what_a_pooled_plan_excludes(settings):
    with pytest.raises(DpsetError, match=r"pools exclude .*, since"):
        Plan(3, pools=4, **settings)


@pytest.mark.parametrize(
    ("epsilon", "pools"), [(3, 0), (3, 2**20 + 1), (3, 1.5), (3, True), (0, 4)]
)
def test_a_plan_that_cannot_be(epsilon, pools):
    with pytest.raises(DpsetError, match="pool"):
        Plan(epsilon, pools=pools)


@through(command, transforms, table)
def test_no_roster_and_no_append(release, store):
    Path("roster.csv").write_text("user\nbo\n")
    table("rows.csv", "own")
    before = files_of(".")
    assert "need no roster" in refusal(release, "rows.csv", "new", 3, pools=4, users="roster.csv")
    for output, pools in ("store", {"pools": 4}), ("store", {}), ("own", {"pools": 4}):
        assert "allow no append" in refusal(release, "rows.csv", output, 3, append=True, **pools)
    assert "made with pools" in refusal(
        release, "rows.csv", "store", 3, overwrite=True, strict=True
    )
    assert files_of(".") == before


def test_no_windows_no_erasure_and_no_single_set(store, capsys):
    with pytest.raises(DpsetError, match="global window"):
        _ = pipeline() | ReadPairs("rows.csv") | beam.WindowInto(FixedWindows(1)) | EncodeSets(SURE)
    with pytest.raises(StoreError, match="is pooled"):
        remove_users("store", ["0"])
    assert main(["remove", "store", "--users", "rows.csv", "--dry-run"]) == 1
    assert "is pooled" in capsys.readouterr().err
    with pytest.raises(DpsetError, match="encode_table"):
        encode(["tea"], SURE)


def test_pools_are_not_taken_for_people(store):
    for ask in store.users, lambda: store.get("0"), lambda: "0" in store:
        with pytest.raises(StoreError, match="pooled"):
            ask()
    with pytest.raises(InputError, match="users="):
        store.counts(["tea"])


def test_one_record_needs_its_own_user(store):
    pools = {record.user: record for record in store}
    record = pools.pop(oracle.pool_of("bo", 4))
    assert decode(record, ["jam", "tea"], user="bo").tolist() == [True, False]
    with pytest.raises(InputError, match="user="):
        decode(record, ["jam"])
    for other in *pools.values(), encode([], Plan(1), user="ada"):
        with pytest.raises(InputError, match="not this"):
            decode(other, ["jam"], user="bo")
    assert decode(records_of({7: ["a"]})[0], ["a"], user=7).tolist() == [True]


@pytest.mark.parametrize("source", ["store", "routed", "read", "unknown"])
@pytest.mark.parametrize("is_stream", [False, True])
@pytest.mark.slow
def test_queries_in_a_pipeline(store, source, is_stream):
    def build(p):
        tables = [pa.table(list(zip(*QUERIES, strict=True)), ["user", "item"])]
        stream = TestStream().add_elements([*QUERIES, *tables]).advance_watermark_to_infinity()
        queries = p | "Queries" >> (stream if is_stream else beam.Create([*QUERIES, *tables]))
        if source in ("store", "routed"):
            return queries | DecodeQueries("store", cache_bytes=2**30 * (source == "store"))
        records = ReadEncodings("store") if source == "read" else beam.Create(list(store))
        return queries | DecodeQueries(p | records)

    if (source, is_stream) == ("unknown", True):
        with pytest.raises(RecordError, match="give its path"):
            run(build, stream_pipeline)
        return
    found = run(build, stream_pipeline if is_stream else pipeline)[0]
    rows = [tuple(r.values()) for t in found if isinstance(t, pa.Table) for r in t.to_pylist()]
    assert sorted(rows, key=str) == sorted(ANSWERS, key=str)
    assert sorted((row for row in found if isinstance(row, tuple)), key=str) == sorted(
        ANSWERS, key=str
    )


@pytest.mark.parametrize("use", ["write", "ask"])
@pytest.mark.parametrize(
    ("others", "fault"),
    [
        (lambda: [], "lack a pool"),
        (lambda: records_of({"ada": []}), "are mixed"),
        (lambda: pooled_records({}, Plan(3, pools=1)), "are mixed"),
    ],
)
def test_pools_stay_whole_and_apart(others, fault, use):
    records = [*(pool for pool in pooled_records(SETS, SURE) if pool.user != "0"), *others()]

    def build(p):
        given = p | beam.Create(records)
        return (
            given | WriteEncodings("store")
            if use == "write"
            else p | "Ask" >> beam.Create(QUERIES) | DecodeQueries(given)
        )

    with pytest.raises(RecordError, match=fault):
        run(build)
    assert files_of("store") == {}


def test_a_noise_key_repeats_a_pool_and_its_seed_holds_their_number(tmp_path):
    assert mechanism_of(Plan(3, pools=2)).description != mechanism_of(Plan(3, pools=3)).description
    (tmp_path / "noise.key").write_text("5a" * 32)
    release = EncodeSets(SURE, noise_key=tmp_path / "noise.key")
    records, _ = run(
        lambda p: p | ReadPairs("rows.csv") | release,
        lambda: pipeline("--direct_runner_bundle_repeat=1"),
    )
    assert len({record.SerializeToString() for record in records}) == 4


@through(command, table)
def test_too_large_a_pool_stops_the_job_with_advice(release, monkeypatch):
    monkeypatch.setattr(mechanisms, "MAX_ITEMS", 2)
    with pytest.raises(SetTooLargeError, match="raise `pools="):
        release("rows.csv", "store", 3, pools=1)


def test_the_commands_that_read(store, capsys):
    def output(line):
        assert main(line.split()) == 0
        return capsys.readouterr()

    assert output("query store stranger jam") == ("jam\tfalse\n", "")
    assert (
        json.loads(output("inspect store --json").out).items()
        >= {"users": None, "pools": 4}.items()
    )
    assert "a user" not in output("inspect store").out
    report = json.loads(output("evaluate rows.csv --encodings store --json --check").out)
    assert (report["pairs"], report["false_negative_rate"]["measured"]) == (4, 0)
    output("decode rows.csv --encodings store --output answers.csv")
    assert Path("answers.csv").read_text().count(",true") == 4
    assert "4 records" in output("export store --format delimited --output all").out
    assert (
        "4 pools to encode"
        in output("encode rows.csv --output s --epsilon 3 --pools 4 --dry-run").out
    )
    (row,) = json.loads(output("plan --epsilon 3 --pairs 10000000 --json").out)["by_pairs"]
    assert (row["pools"], round(8 * row["bytes"] / 10**7, 1)) == (128, 4.7)
    assert "User ids are published" not in output("plan --epsilon 3 --pools 16").out
    assert "--pools 1" in output("plan --epsilon 3 --data rows.csv --pairs 9").out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data_set", "format"),
    [
        (data_sets.web_visits, {}),
        (data_sets.movie_ratings, {"header": False}),
        (
            data_sets.retail_orders,
            {"user_column": "CustomerID", "item_column": "Description"},
        ),
    ],
)
def test_real_data_takes_under_5_bits_a_pair_at_the_plans_rates(data_set, format):
    path, plan = data_set(), Plan(3, pools=16)
    with pipeline() as p:
        _ = p | ReadPairs(path, **format) | EncodeSets(plan) | WriteEncodings("store")
    pairs = pa.Table.from_batches(read_pairs(path, InputFormat(**format)))
    pairs = pairs.group_by(["user", "item"]).aggregate([])
    bits = 8 * sum(map(len, files_of("store").values())) / len(pairs)
    missed = Store("store").decode(pairs["user"], pairs["item"]).false_count
    invented = Store("store").decode(pairs["user"], -1 - np.arange(len(pairs))).true_count
    print(path.name, bits, missed / len(pairs), invented / len(pairs))
    assert bits <= 5.1
    assert fits_rate(missed, len(pairs), plan.false_negative_rate)
    assert fits_rate(invented, len(pairs), plan.false_positive_rate)
