import hashlib
import itertools
import os

import blake3
import numpy as np
import pytest

from dpset_beam import DpsetError, Plan, encode
from dpset_beam._kernels import known_answers
from dpset_beam._release import ledger
from tests import oracle
from tests.release.entry_points import command, refusal, table, through, transforms

KERNELS = ["hash_messages", "hash_pairs", "expand", "leading_below", "merge_equal", "solve", "read"]


def test_the_known_answers_are_those_of_the_blake3_library_and_the_oracle():
    data = hashlib.shake_128(b"known answers").digest(2**15)

    def spans(bounds):
        return [data[start:end] for start, end in itertools.pairwise(bounds)]

    def keyed(message, key, length):
        return blake3.blake3(message, key=key).digest(length)

    short = spans(itertools.accumulate(i % 33 for i in range(1026)))
    digests = [blake3.blake3(message).digest(16) for message in short]
    long = spans(7 * i**2 for i in range(20))
    keys = [keyed(message, b"".join(digests[2 * i :][:2]), 32) for i, message in enumerate(long)]
    distinct = [*dict.fromkeys(digests[:600]), *dict.fromkeys(digests[600:])]
    rows = [keyed(distinct[i], keys[i // 400], 48) for i in range(500)]
    noise = b"".join(keyed(b"\1\0\0\0", key, 8 * i) for i, key in enumerate(keys))
    tosses = np.frombuffer(noise[:1024], np.uint32).reshape(-1, 8) < 3 << 30
    first = oracle.solve(rows[:400], range(400), 60, 9, noise[:540])
    second = oracle.solve(rows[400:], range(400, 500), 20, 9, noise[540:720])
    readings = [oracle.band_reading(r, second if i < 400 else first, 9) for i, r in enumerate(rows)]

    answers = [*digests, *keys, *distinct, *rows, noise, tosses.cumprod(1).sum(1).tobytes()]
    answers += [first, second, b"\1\1", np.array(readings).tobytes()]
    assert len(distinct) < len(digests)
    assert hashlib.sha256(b"".join(answers)).hexdigest()[:16] == known_answers._FINGERPRINT
    known_answers.check()


@pytest.fixture
def broken(monkeypatch):
    """Makes one bit of a kernel's output wrong, in a process that has not been checked yet."""

    def flip(name):
        real = getattr(known_answers, name)

        def faulty(*arguments, **options):
            result = real(*arguments, **options)
            output = arguments if result is None else result
            (output[0] if isinstance(output, tuple) else output).flat[3] ^= np.uint8(1)
            return result

        monkeypatch.setattr(known_answers, name, faulty)
        known_answers.check.cache_clear()

    return flip


@pytest.mark.parametrize("kernel", KERNELS)
def test_one_wrong_bit_from_any_kernel_stops_every_release(broken, kernel):
    broken(kernel)
    for _ in range(2):
        with pytest.raises(DpsetError, match="wrong answers on this machine"):
            encode(["a"], Plan(3))


@through(command, transforms, table)
def test_nothing_is_published_and_no_charge_is_kept(release, broken, tmp_path):
    (rows := tmp_path / "rows.csv").write_text("user,item\nada,tea\n")
    books = str(tmp_path / "ledger")
    broken("expand")
    assert "wrong answers" in refusal(release, rows, tmp_path / "store", ledger=books)
    assert not (tmp_path / "store").exists()
    assert not os.path.exists(books) or ledger.spent(ledger.read(books)) == 0
