"""Each sampler against its exact distribution, on fixed seeds, beside a broken one."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from dpset_beam import Plan
from dpset_beam._calibration.theorem import COIN
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import item_ids, user_ids
from dpset_beam._mechanisms.layers import Layers
from dpset_beam._mechanisms.noise import Noise, NoiseKey
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._mechanisms.versions import mechanism_of
from tests.support import LUCK, fits_rate, is_uniform


def seeded(users):
    return Noise(
        np.frombuffer(np.random.default_rng(7).bytes(32 * users), np.uint64).reshape(-1, 4)
    )


def test_targets_are_uniform_where_a_byte_modulo_is_not():
    noise, counts = seeded(1000), np.full(1000, 1000)
    assert is_uniform(noise.targets(counts, 25), 25)
    assert not is_uniform(noise.free_bytes(counts) % 25, 25)


def test_rejection_is_exact_when_a_quarter_of_the_words_are_rejected():
    limit, noise = 3 * 2**62, seeded(100)
    assert is_uniform(noise.free_residues(1000, limit) >> np.uint64(62), 3)
    words = noise.free_bytes(np.full(100, 8000)).view(np.uint64)
    assert not is_uniform(words % np.uint64(limit) >> np.uint64(62), 3)


def test_drops_follow_their_threshold():
    noise, bounds = seeded(1000), 500 * np.arange(1001)
    kept, counts = noise.keep(bounds, COIN // 5)
    assert np.array_equal(counts, np.bincount(kept // 500))
    assert fits_rate(len(kept), 500_000, 0.8)
    assert not fits_rate(len(noise.keep(bounds, COIN // 5 + COIN // 100)[0]), 500_000, 0.8)
    assert len(noise.keep(bounds, COIN)[0]) == 0


@pytest.mark.parametrize("gamma", [0.5, 0.94, 0.999])
def test_padding_is_geometric_with_no_clamp(gamma):
    def is_geometric(padding):
        edges = np.unique(stats.geom.ppf(1 - 0.7 ** np.arange(20), 1 - gamma).clip(0))
        chances = -np.diff(gamma**edges, append=0)
        seen = np.bincount(np.searchsorted(edges, padding, "right") - 1, minlength=len(edges))
        return stats.chisquare(seen, chances * len(padding)).pvalue > LUCK

    padding = seeded(20_000).padding(round(gamma * COIN))
    assert is_geometric(padding)
    assert not is_geometric(np.minimum(padding, int(2 / (1 - gamma))))


@pytest.mark.parametrize(
    "chance", [Fraction(1, 3), Fraction(29, 99), Fraction(2**30, 3 * 2**30 + 1)]
)
def test_a_forks_coins_have_exactly_their_chance_and_differ_between_layers(chance):
    noise, counts = seeded(1000), np.full(1000, 1000)
    first, second = (noise.for_layer(layer).coins(counts, chance) for layer in (1, 2))
    assert fits_rate(first.sum(), 10**6, float(chance))
    assert fits_rate(np.sum(first & second), 10**6, float(chance**2))
    assert not fits_rate(np.sum(first & first), 10**6, float(chance**2))


def test_a_fixed_size_has_no_padding():
    assert not seeded(100).padding(0).any()


def test_truncation_picks_every_subset_equally_often():
    def ranks(chosen):
        return np.unique((1 << chosen).sum(axis=1), return_inverse=True)[1]

    chosen = seeded(30_000).subsets(np.zeros(30_000, np.int64), np.full(30_000, 6), 3)
    assert is_uniform(ranks(chosen), 20)
    assert ranks(chosen).max() == 19
    assert not is_uniform(ranks((chosen[:, :1] + np.arange(3)) % 6), 20)


def test_a_users_noise_does_not_depend_on_the_batch():
    noise, one, counts = seeded(50), np.array([17]), np.full(50, 40)
    assert noise.padding(COIN - 2**26)[17] == noise[one].padding(COIN - 2**26)[0]
    alone = noise[one].free_residues(40, 3 * 2**62)
    assert np.array_equal(noise.free_residues(40, 3 * 2**62).reshape(50, 40)[17], alone)
    sizes, firsts = np.array([10**6, *[10] * 49]), np.zeros(50, np.int64)
    alone = noise[one].subsets(firsts[one], sizes[one], 5)
    assert np.array_equal(noise.subsets(firsts, sizes, 5)[one], alone)
    alone = noise[one].free_bytes(counts[one])
    assert np.array_equal(noise.free_bytes(counts).reshape(50, 40)[17], alone)


def test_the_published_salt_shares_no_words_with_the_secret_draws():
    noise, counts = seeded(1).for_attempt(0), np.array([4096])
    secret = noise.free_bytes(counts).tobytes() + noise.seeds.tobytes()
    assert noise.salts().tobytes() not in secret
    assert noise.salts().tobytes() != seeded(1).for_attempt(1).salts().tobytes()


def test_all_that_a_record_depends_on_changes_its_keyed_seed(monkeypatch):
    def seed(user="ada", items=30, key_id=0, noise_key=None, mechanism=None, **changes):
        plan = Plan(**{"epsilon": 1, "max_items": 20, "truncate": True} | changes)
        digests = hashing.digests(item_ids(range(items)))
        sets = Sets(user_ids([user]), np.array([0, items]), digests).with_sorted_digests()
        noise_key = NoiseKey(*noise_key or (b"n" * 32, b"release", b"window"))
        return Noise.keyed(
            noise_key, (mechanism or mechanism_of(plan)).description, key_id, sets
        ).seeds.tobytes()

    band = mechanism_of(Plan(1, max_items=20, truncate=True))
    seeds = [
        *(seed(), seed(items=29), seed(user="bob"), seed(key_id=1)),
        *(seed(epsilon=1.001), seed(max_items=21), seed(truncate=False), seed(bits=6)),
        seed(within=0.02),
        seed(mechanism=mechanism_of(Plan(1, max_items=20, truncate=True, mechanism="vandermonde"))),
        seed(mechanism=Layers(band.calibration, 20, True)),
        seed(noise_key=(b"m" * 32, b"release", b"window")),
        seed(noise_key=(b"n" * 32, b"another", b"window")),
        seed(noise_key=(b"n" * 32, b"release", b"another")),
    ]
    monkeypatch.setattr("dpset_beam._mechanisms.noise.COLUMNS_VERSION", 0)
    assert len({*seeds, seed()}) == len(seeds) + 1
