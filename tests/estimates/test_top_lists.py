import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.testing.util import assert_that, equal_to
from scipy import stats

from dpset_beam import EstimateCounts, Plan, ReadEncodings, encode_table
from dpset_beam._estimates import combiner, top_lists
from dpset_beam._estimates.counts import Counts
from tests.estimates import worlds


def p_values(yeses, users, rate, gain=1.3):
    moments = users * rate * gain, users * rate * (1 - rate) * gain**2
    return top_lists.p_values(yeses * gain, users, *moments)


def discoveries(chances):
    adjusted = top_lists.adjusted(chances)
    return adjusted <= top_lists.threshold(adjusted.min(axis=1))


@pytest.mark.parametrize("users", [1, 20, 3000, 10**7])
@pytest.mark.parametrize("rate", [1e-9, 0.0003, 0.05, 0.28])
def test_p_values_are_the_binomial_tail(users, rate):
    deviations = np.arange(-7, 8) * max(1, np.sqrt(users * rate))
    yeses = np.rint(users * rate + deviations).clip(0, users)
    expected = stats.binom.sf(yeses - 1, users, rate)
    assert p_values(yeses, users, rate) == pytest.approx(expected, rel=1e-4, abs=1e-20)


def test_one_row_follows_benjamini_and_hochberg():
    chances = np.random.default_rng(0).random(500) ** 3
    expected = stats.false_discovery_control(chances) <= 0.05
    assert discoveries(chances[None])[0].tolist() == expected.tolist()


@pytest.mark.parametrize(("users", "rate"), [(300, 0.05), (4000, 0.05), (4000, 0.0003)])
def test_forty_popular_items_are_found_among_20_000_absent_ones(users, rate):
    rng, false_shares, naive_shares = np.random.default_rng(0), [], []
    for _ in range(60):
        yeses = rng.binomial(users, rate, 20_040) + np.repeat([130, 0], [40, 20_000])
        chances = p_values(yeses, users, rate)
        (found,) = discoveries(chances[None])
        assert found[:40].all()
        false_shares.append(found[40:].sum() / found.sum())
        naive_shares.append(np.sum(chances[40:] < 0.025) / np.sum(chances < 0.025))
    assert np.mean(false_shares) <= 0.05 < np.mean(naive_shares)


def test_many_groups_that_have_nothing_get_no_lists():
    chances = np.random.default_rng(0).random((1000, 50))
    assert not discoveries(chances).any()
    assert sum(discoveries(row[None]).any() for row in chances) > 30


@pytest.mark.parametrize("plans", [[Plan(3)], [Plan(1), Plan(6)], [Plan(3, pools=2)]], ids=repr)
def test_a_top_list_from_records(plans):
    world = worlds.World(*np.nonzero(np.random.default_rng(0).random((600, 40)) < 0.6))
    question, answers = world.ask(world.release(*plans), range(2000))
    listed = worlds.combined(Counts(question, 1000), answers)
    assert sorted(map(int, listed["item"][:40].to_pylist())) == list(range(40))
    assert np.all(np.diff(listed["estimate"]) < 1e-5)
    # About 2 absent ones are expected, and 50 would pass a test of their own.
    assert len(listed) < 40 + 20


@pytest.mark.parametrize("top", [None, 2])
def test_pages_of_groups_bound_the_tally_and_change_no_row(tmp_path, monkeypatch, top):
    users = np.arange(900)
    rows = pa.table({"user": users, "item": users // 100 % 3})
    store, options = encode_table(rows, Plan(4), tmp_path / "store"), {"top": top}
    options |= {"users": users, "by": users // 100}
    whole, sizes, create = store.counts(range(50), **options), [], Counts.create

    def measured(*arguments):
        sizes.append((tally := create(*arguments)).size)
        return tally

    monkeypatch.setattr(combiner, "_CELLS_A_PAGE", 120)
    monkeypatch.setattr(Counts, "create", measured)
    assert store.counts(range(50), **options).equals(whole)
    assert len(sizes) == 5
    assert max(sizes) <= 120
    assert whole["group"].unique().to_pylist() == list(range(9))
    with beam.Pipeline("FnApiRunner") as pipeline:
        records = pipeline | ReadEncodings(tmp_path / "store", batched=True)
        tables = records | EstimateCounts(range(50), batched=True, **options)
        assert_that(tables | beam.Map(pa.RecordBatch.to_pylist), equal_to([whole.to_pylist()]))
