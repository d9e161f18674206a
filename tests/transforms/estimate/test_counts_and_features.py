import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.transforms import window

from dpset_beam import (
    EstimateAudience,
    EstimateCounts,
    InputError,
    MembershipFeatures,
    Plan,
    RecordError,
    decode,
)
from dpset_beam._estimates import question
from dpset_beam._ids import hashing
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._records.encoder import encode_sets
from tests.support import KEY, SURE, InLists, fits_rate, records_of, run

ITEMS = 1500


def ask(records, transform):
    return run(lambda p: p | beam.Create(records) | transform)[0]


@pytest.fixture(scope="module")
def population():
    """Who has what, and their records under two plans."""
    truth = np.random.default_rng(0).random((1000, ITEMS)) < np.linspace(0, 1, ITEMS)
    batches = []
    for half, plan in enumerate((Plan(1), Plan(3, bits=3))):
        users, items = np.nonzero(truth[500 * half : 500 * (half + 1)])
        users, items = (
            pa.array(ids).cast(pa.large_string()) for ids in (users + 500 * half, items)
        )
        batches += encode_sets(Sets.group(users, None, hashing.digests(items)), plan, None)
    return truth, batches


def test_features_are_the_records_answers(key_file, monkeypatch):
    monkeypatch.setattr(question, "_CELLS_A_RUN", 100)
    records, items = (
        records_of({user: range(user) for user in range(9)}, Plan(1), KEY),
        [*range(40), 3],
    )
    expected = {record.user: decode(record, items, key=KEY).tolist() for record in records}
    pairs = ask(records, MembershipFeatures(items, key=key_file))
    table = pa.Table.from_batches(
        ask(records, MembershipFeatures(items, key=key_file, batched=True))
    )
    assert {user: vector.tolist() for user, vector in pairs} == expected
    assert dict(zip(*table.to_pydict().values(), strict=True)) == expected


def test_no_vector_is_lost_on_the_way_to_a_batched_step(beam_flags):
    if "--runtime_type_check" in beam_flags:
        pytest.skip("Beam's type check cannot wrap a batched step")

    def build(p):
        vectors = p | beam.Create(records_of({"ada": ["a"]})) | MembershipFeatures(["a"])
        return vectors | beam.ParDo(InLists(vectors.element_type))

    assert [(user, vector.tolist()) for user, vector in run(build)[0]] == [("ada", [1])]


@pytest.mark.slow
def test_debiased_features_average_to_the_truth(population):
    truth, batches = population

    def means(debias):
        rows = dict(ask(batches, MembershipFeatures(range(ITEMS), debias=debias)))
        matrix = np.array([rows[str(user)] for user in range(len(truth))])
        return matrix[~truth].mean(), matrix[truth].mean()

    # Eight standard errors.
    assert means(debias=True) == pytest.approx((0, 1), abs=0.008)
    assert means(debias=False) != pytest.approx((0, 1), abs=0.008)


@pytest.mark.slow
def test_counts_are_unbiased_and_95_percent_of_intervals_hold(population):
    truth, batches = population
    rows = sorted(ask(batches, EstimateCounts(range(ITEMS))), key=lambda row: int(row.item))
    estimate, low, high = np.array([row[1:] for row in rows]).T
    true, margin = truth.sum(axis=0), (high - low) / 2
    assert abs(np.mean((estimate - true) / margin * 1.96)) < 6.5 / np.sqrt(ITEMS)
    assert fits_rate(np.sum((low <= true) & (true <= high)), ITEMS, 0.95)
    assert not fits_rate(np.sum(abs(estimate - true) <= margin * 0.6), ITEMS, 0.95)


def test_counts_of_nobody_and_of_each_window():
    assert ask([], EstimateCounts(["a"])) == [("a", 0, 0, 0)]

    def build(p):
        records = p | beam.Create(records_of({user: ["a"] for user in (1, 2, 11)}, SURE))
        timed = records | beam.Map(lambda record: window.TimestampedValue(record, int(record.user)))
        return timed | beam.WindowInto(window.FixedWindows(10)) | EstimateCounts(["a"])

    assert sorted(round(row.estimate) for row in run(build)[0]) == [1, 2]


def test_what_cannot_be_estimated_is_refused():
    with pytest.raises(RecordError, match="coin toss"):
        ask(records_of({"ada": []}, Plan(0)), EstimateCounts(["a"]))
    with pytest.raises(InputError, match="catalogue is empty"):
        MembershipFeatures([])


def test_the_names_of_steps_hold_no_address():
    """A runner finds a stream's state again by those names."""
    for step in EstimateCounts(["a"]), EstimateAudience("a"):
        _ = (job := beam.Pipeline("FnApiRunner")) | beam.Create([b""]) | step
        assert not [name for name in job.applied_labels if "(<dpset" in name or " at 0x" in name]
