"""Batch jobs on Flink and on Prism, held against the plan and against the embedded runner."""

import shutil

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from dpset_beam import (
    DecodeQueries,
    EncodeSets,
    KeyFile,
    Plan,
    ReadEncodings,
    ReadPairs,
    Store,
    StoreError,
    WriteEncodings,
    read_key,
)
from dpset_beam._transforms.io.remove_users import RemoveUsers
from tests.runners.commands import dpset, try_dpset
from tests.runners.mailbox import Mailbox
from tests.runners.sample import EPSILON, PLAN, check_rate, read_answers, stored_users, write_csv


@pytest.fixture(params=["cluster", "prism"])
def engine(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def flags(engine):
    return engine.flags


def test_a_dry_run_runs_nothing(engine, sample, tmp_path):
    flags, started = [*engine.flags, "--dry_run", "True"], engine.workers.started()
    dpset("encode", sample.visits_file, f"--output={tmp_path / 'store'}", "--epsilon=3", *flags)
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        rows = pipeline | ReadPairs(str(sample.visits_file))
        rows | EncodeSets(PLAN) | WriteEncodings(tmp_path / "store")

    assert engine.workers.started() == started
    assert not any(tmp_path.iterdir())


def test_the_commands_meet_the_plan_and_agree_with_the_embedded_runner(
    flags, sample, key_file, tmp_path
):
    store, key = tmp_path / "store", f"--key-file={key_file}"
    dpset("encode", sample.visits_file, f"--output={store}", f"--epsilon={EPSILON}", key, *flags)
    assert stored_users(store) == sorted(sample.users)

    decode = ["decode", sample.queries_file, f"--encodings={store}", key]
    dpset(*decode, f"--output={tmp_path / 'engine.csv'}", *flags)
    dpset(*decode, f"--output={tmp_path / 'embedded.csv'}")
    answers = read_answers(tmp_path / "engine.csv")
    sample.check_answers(answers, PLAN)
    assert answers == read_answers(tmp_path / "embedded.csv")


def test_queries_join_records_and_a_store_too_large_to_cache(flags, sample, store, tmp_path):
    mailboxes = Mailbox(tmp_path / "records"), Mailbox(tmp_path / "store")
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        queries = pipeline | ReadPairs(str(sample.queries_file))
        records = pipeline | ReadEncodings(store)
        joined = queries | "Records" >> DecodeQueries(records)
        routed = queries | "Store" >> DecodeQueries(store, cache_bytes=0)
        joined | "Keep joined" >> beam.Map(mailboxes[0].add)
        routed | "Keep routed" >> beam.Map(mailboxes[1].add)

    for mailbox in mailboxes:
        rows = [row for batch in mailbox.take() for row in batch.to_pylist()]
        sample.check_answers([(row["user"], row["item"], row["member"]) for row in rows], PLAN)


def test_pools_are_small_and_meet_the_plan(cluster, sample, tmp_path):
    store, plan = tmp_path / "store", Plan(EPSILON, pools=16)
    flags = f"--output={store}", f"--epsilon={EPSILON}", "--pools=16", *cluster.flags
    dpset("encode", sample.visits_file, *flags)

    bits = 8 * sum(file.stat().st_size for file in store.iterdir()) / len(sample.visits)
    print(f"{bits:.2f} bits a pair")
    assert bits <= 5.1
    users, items = zip(*sample.visits, strict=True)
    found, absent = (Store(store).decode(users, x) for x in (items, [f"not-{i}" for i in items]))
    check_rate(found.false_count, len(users), plan.false_negative_rate)
    check_rate(absent.true_count, len(users), plan.false_positive_rate)


def test_a_roster_decides_who_gets_a_record(flags, sample, tmp_path):
    absent = [f"absent-{number}" for number in range(1000)]
    roster = sorted(sample.users)[::2] + absent
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        users = pipeline | "Roster" >> beam.Create(roster)
        rows = pipeline | ReadPairs(str(sample.visits_file))
        rows | EncodeSets(PLAN, users=users) | WriteEncodings(tmp_path / "store")

    assert stored_users(tmp_path / "store") == sorted(roster)
    listed = set(roster)
    store = Store(tmp_path / "store")
    kept = [visit for visit in sample.visits if visit[0] in listed]
    check_rate(
        store.decode(*zip(*kept, strict=True)).false_count, len(kept), PLAN.false_negative_rate
    )
    check_rate(store.decode(absent, absent).true_count, len(absent), PLAN.false_positive_rate)


def test_users_are_appended_on_a_ledger_and_then_removed(flags, sample, store, tmp_path):
    copy, known = shutil.copytree(store, tmp_path / "store"), min(sample.users)
    before = pq.read_table(copy).to_pylist()
    visits = write_csv(tmp_path / "visits.csv", [("ada", "tea"), ("bo", "tea"), (known, "tea")])
    ledger = [f"--ledger={tmp_path / 'ledger'}", f"--budget={EPSILON}"]
    append = ["encode", visits, f"--output={copy}", f"--epsilon={EPSILON}", "--append", *ledger]
    dpset(*append, *flags)
    assert "budget" in try_dpset(*append, *flags).stderr
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        pipeline | beam.Create([pa.array(["bo"])]) | RemoveUsers(str(copy))

    after = {row["user"]: row for row in pq.read_table(copy).to_pylist()}
    assert after.keys() == sample.users | {"ada"}
    assert all(after[row["user"]] == row for row in before)


def test_a_noise_key_meets_the_plan_with_fresh_noise_each_run(flags, sample, key_file, tmp_path):
    plan = Plan(EPSILON, max_items=300)
    dpset("keygen", tmp_path / "noise.key")
    encode = EncodeSets(plan, key=KeyFile(key_file), noise_key=KeyFile(tmp_path / "noise.key"))

    def release(store):
        with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
            pipeline | ReadPairs(str(sample.visits_file)) | encode | WriteEncodings(store)
        sample.check_store(Store(store, key=read_key(key_file)), plan)
        return set(pq.read_table(store)["encoding"].to_pylist())

    assert release(tmp_path / "first").isdisjoint(release(tmp_path / "second"))


def test_a_set_too_large_is_one_clear_message_and_no_store(flags, sample, tmp_path):
    encode = ["encode", sample.visits_file, f"--output={tmp_path / 'store'}", "--epsilon=3"]
    done = try_dpset(*encode, "--max-items=2", *flags)
    assert done.returncode != 0
    assert "truncate" in done.stderr
    assert "Traceback" not in done.stderr
    with pytest.raises(StoreError):
        Store(tmp_path / "store")


@pytest.mark.parametrize("epsilon", [2.5, 3.5])
def test_the_check_of_error_rates_catches_another_epsilon(sample, store, epsilon):
    sample.check_store(Store(store), PLAN)
    with pytest.raises(AssertionError, match="rate"):
        sample.check_store(Store(store), Plan(epsilon))
