import numpy as np
import pytest
from blake3 import blake3 as reference

from dpset_beam._kernels import blake3
from dpset_beam._spans import bounds_of

LENGTHS = [*range(131), 1023, 1024, 1025, 2047, 2048, 2049, 3072, 4097, 5121, 7168, 8193, 100_000]


@pytest.fixture
def random():
    return np.random.default_rng(1)


def random_keys(random, count):
    return np.frombuffer(random.bytes(32 * count), np.uint64).reshape(count, 4)


@pytest.mark.parametrize("words", [2, 4])
@pytest.mark.parametrize("keying", ["plain", "one key", "a key each"])
def test_messages_of_any_length_in_any_mix(random, keying, words):
    messages = [random.bytes(length) for length in random.permutation(LENGTHS)] + [b"end"]
    keys = {"plain": None, "one key": random_keys(random, 1)}.get(
        keying, random_keys(random, len(messages))
    )
    data = np.frombuffer(b"".join(messages), np.uint8)
    hashes = blake3.hash_messages(data, bounds_of(np.array(list(map(len, messages)))), keys, words)
    for i, message in enumerate(messages):
        keyed = {} if keys is None else {"key": keys[i % len(keys)].tobytes()}
        assert hashes[i].tobytes() == reference(message, **keyed).digest(8 * words)


@pytest.mark.parametrize("count", [1, 8, 63, 64, 65, 200])
@pytest.mark.parametrize("longest", [32, 33])
def test_short_digests(random, count, longest, monkeypatch):
    monkeypatch.setattr(blake3, "MANY", 0)
    messages = [random.bytes(length) for length in [*random.integers(33, size=count - 1), longest]]
    data, sizes = np.frombuffer(b"".join(messages), np.uint8), np.array(list(map(len, messages)))
    hashes = blake3.hash_messages(data, bounds_of(sizes), words=2)
    assert [row.tobytes() for row in hashes] == [reference(m).digest(16) for m in messages]


def test_no_messages():
    assert blake3.hash_messages(np.empty(0, np.uint8), np.zeros(1, np.int64)).shape == (0, 4)


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, 50])
@pytest.mark.parametrize("length", [8, 16])
def test_pairs(random, count, length):
    keys, messages = random_keys(random, 5), random_keys(random, 9)[:, :2].copy()
    messages[:, length // 8 :] = 0
    which_key, which = random.integers(5, size=count), random.integers(9, size=count)
    expected = [
        reference(messages[m].tobytes()[:length], key=keys[k].tobytes()).digest(48)
        for k, m in zip(which_key, which, strict=True)
    ]
    hashes = blake3.hash_pairs(keys, which_key, messages, which, length)
    assert [row.tobytes() for row in hashes] == expected


def test_expansion_is_the_extended_output(random):
    sizes = np.array([0, 0, 1, 64, 0, 65, 1000, 3, 513, 0])
    keys = random_keys(random, len(sizes))
    expected = b"".join(
        reference(b"\x07\x01\0\0", key=key.tobytes()).digest(int(size))
        for key, size in zip(keys, sizes, strict=True)
    )
    assert blake3.expand(keys, 0x107, sizes).tobytes() == expected
