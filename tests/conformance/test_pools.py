"""The package against the golden files of format version 3."""

import hashlib
import json

import pytest

from dpset_beam import DpsetError, ReadEncodings, RecordError, Store, decode
from tests.conformance.vectors import GOLDEN, ITEMS, as_digits, key_of, record_of
from tests.support import KEY, files_of, run

V3 = GOLDEN.with_name("v3")
RECORDS, REFUSED, STORED = (
    json.loads((V3 / f"{name}.json").read_bytes()) for name in ("records", "refused", "store")
)
MESSAGES = {"mechanism": "unknown mechanism", "user": "index of a pool", "pool": "not this"}


def test_the_golden_files_never_change():
    digest = hashlib.sha256()
    for path, data in files_of(V3).items():
        digest.update(path.encode() + hashlib.sha256(data).digest())
    assert digest.hexdigest() == "506a36439e0567826479ede413657165b45b498129158a45c38939435bea49f3"


@pytest.mark.parametrize("vector", RECORDS, ids=lambda vector: vector["name"])
def test_answers(vector):
    answers = decode(record_of(vector), ITEMS, key=key_of(vector), user=vector["user"])
    assert as_digits(answers) == vector["answers"]


@pytest.mark.parametrize("vector", REFUSED, ids=lambda vector: vector["name"])
def test_refusals(vector):
    with pytest.raises(DpsetError, match=MESSAGES.get(vector["reason"], vector["reason"])):
        decode(record_of(vector), ITEMS[:1], key=key_of(vector), user=vector["user"])


def test_the_store_and_its_exports():
    store = Store(V3 / "store", key=KEY)
    for vector in STORED:
        user, expected = vector["user"], vector["answers"]
        assert as_digits(store.decode([user] * len(ITEMS), ITEMS).to_pylist()) == expected
        assert as_digits(store.contains(user, item) for item in ITEMS) == expected
    for name in ("store.delimited", "store.tfrecord"):
        assert run(lambda p, name=name: p | ReadEncodings(V3 / name))[0] == list(store)


@pytest.mark.parametrize(("name", "fault"), [("incomplete", "lack a pool"), ("mixed", "are mixed")])
def test_an_export_holds_all_pools_and_nothing_else(name, fault):
    with pytest.raises(RecordError, match=fault):
        run(lambda p: p | ReadEncodings(V3 / f"{name}.delimited"))
