"""The package against the golden records. If one of these fails, the package is at fault."""

import hashlib

import numpy as np
import pytest

from dpset_beam import MasterKeyError, RecordError, SetEncoding, decode
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import item_ids
from dpset_beam._records import record_format
from dpset_beam._records.solutions import SolutionTable
from tests.conformance import make_vectors
from tests.conformance.vectors import (
    DIGESTS,
    GOLDEN,
    GOLDEN_V2,
    GOLDEN_WIRE,
    ITEMS,
    RECORDS,
    RECORDS_V2,
    RECORDS_WIRE,
    REFUSED,
    REFUSED_V2,
    REFUSED_WIRE,
    as_digits,
    key_of,
    record_of,
)
from tests.support import files_of

MESSAGES = {
    "malformed": "not a SetEncoding|not UTF-8",
    "bits": "does not fit",
    "solution": "does not fit",
    "mechanism": "unknown mechanism",
    "false_negative_rate": "false-negative rate",
}


def name(vector):
    return vector["name"]


@pytest.mark.parametrize(
    ("golden", "expected"),
    [
        (GOLDEN, "42be32a724d5198c8e0cd9cacfc8e160c3e2b602da6d7c2252dcf57c42b8e7f9"),
        (GOLDEN_V2, "aa445efec58393c70faabaae43d4474b169e24db46a86976e2e352e92b0ec7b1"),
        (GOLDEN_WIRE, "d1b65b43dc7c398cbe61644b19781d6a6aaa4e345cc4e313f0f0b1ad25e73770"),
    ],
    ids=["v1", "v2", "wire"],
)
def test_the_golden_files_never_change(golden, expected):
    digest = hashlib.sha256()
    for path, data in files_of(golden).items():
        digest.update(path.encode() + hashlib.sha256(data).digest())
    assert digest.hexdigest() == expected


@pytest.mark.slow
def test_their_script_replaces_nothing(tmp_path):
    (tmp_path / "items.json").write_text("kept")
    with pytest.raises(SystemExit, match="never replaced"):
        make_vectors.main(tmp_path)
    assert files_of(tmp_path) == {"items.json": b"kept"}


def test_digests():
    assert [row.tobytes().hex() for row in hashing.digests(item_ids(ITEMS))] == DIGESTS


@pytest.mark.parametrize("vector", RECORDS + RECORDS_V2 + RECORDS_WIRE, ids=name)
def test_answers(vector):
    record, key = record_of(vector), key_of(vector)
    assert as_digits(decode(record, ITEMS, key=key)) == vector["answers"]
    assert as_digits(decode(record, [item], key=key)[0] for item in ITEMS) == vector["answers"]


@pytest.mark.parametrize("key", dict.fromkeys(map(key_of, RECORDS)), ids=["keyed", "open", "other"])
def test_readings_of_unlike_records_in_one_batch(key):
    vectors = [vector for vector in RECORDS + RECORDS_V2 if key_of(vector) == key]
    decoder = SolutionTable.of(
        record_format.Records.parse(record_format.serialized(map(record_of, vectors))), key
    )
    owners, chosen = np.divmod(np.arange(len(vectors) * len(ITEMS)), len(ITEMS))
    readings = decoder.readings(owners, hashing.digests(item_ids(ITEMS)), chosen)
    assert readings.reshape(len(vectors), -1).tolist() == [v["readings"] for v in vectors]


@pytest.mark.parametrize("vector", REFUSED + REFUSED_V2 + REFUSED_WIRE, ids=name)
def test_refusals(vector):
    reason = vector["reason"]
    if vector["name"] in [f"version {n}{more}" for n in (2, 3) for more in ("", ", checked first")]:
        reason = "checksum"  # Now that these versions are known, and sum more fields.
    if vector["name"].endswith("its low bits") and reason != "version":
        reason = "checksum"  # The package sums all 64 bits.
    error = MasterKeyError if reason == "key" else RecordError
    for items in (ITEMS, ITEMS[:1]):
        with pytest.raises(error, match=MESSAGES.get(reason, reason)):
            decode(record_of(vector), items, key=key_of(vector))


def test_band_vectors_have_every_width_of_reading_on_both_sides_of_256_columns():
    records = [SetEncoding.FromString(record_of(vector)) for vector in RECORDS]
    shapes = {
        (record.bits, len(record.solution) > 32 * record.bits)
        for record in records
        if record.mechanism == SetEncoding.BAND
    }
    assert shapes == {(bits, wide) for bits in range(1, 17) for wide in (False, True)}
