"""The golden files of protos/vectors, loaded."""

import json
from pathlib import Path

GOLDEN = Path(__file__).parents[2] / "protos/vectors/v1"
GOLDEN_V2 = GOLDEN.with_name("v2")
GOLDEN_WIRE = GOLDEN.with_name("wire")
_LISTS = ("records.json", "refused.json", "store.json")


def _load(name, folder=GOLDEN):
    return json.loads((folder / name).read_bytes())


def _item(vector):
    if "bytes" in vector:
        return bytes.fromhex(vector["bytes"])
    return int(vector["integer"]) if "integer" in vector else vector["text"]


def key_of(vector):
    return vector["key"] and bytes.fromhex(vector["key"])


def record_of(vector):
    return bytes.fromhex(vector["record"])


def as_digits(answers):
    return "".join(str(int(answer)) for answer in answers)


ITEMS = list(map(_item, _load("items.json")))
DIGESTS = [vector["digest"] for vector in _load("items.json")]
RECORDS, REFUSED, STORED = map(_load, _LISTS)
RECORDS_V2, REFUSED_V2, STORED_V2 = (_load(name, GOLDEN_V2) for name in _LISTS)
RECORDS_WIRE, REFUSED_WIRE = (_load(name, GOLDEN_WIRE) for name in _LISTS[:2])
