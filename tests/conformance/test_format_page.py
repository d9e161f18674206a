"""docs/design/format.md against the golden files, following its words instead of the package."""

import hashlib
import json
import re
import struct
import zlib

import google_crc32c
import pyarrow.parquet as pq

from dpset_beam import SetEncoding
from dpset_beam._ids.trimming import SPACES
from tests import oracle
from tests.conformance.vectors import (
    DIGESTS,
    GOLDEN,
    ITEMS,
    RECORDS,
    STORED,
    key_of,
    record_of,
)
from tests.doc_examples import code_blocks
from tests.support import ROOT


def example():
    (block,) = [b for b in code_blocks(ROOT / "docs/design/format.md") if b.language == "text"]
    lines = (line.split(" = ") for line in block.code.splitlines() if line)
    return {name.strip(): value.strip() for name, value in lines}


def test_the_worked_example_of_band():
    shown, vector = example(), RECORDS[0]
    record, steps = SetEncoding.FromString(record_of(vector)), vector["steps"]
    hashed, width = bytes.fromhex(steps["hashed"]), len(record.solution) // record.bits
    planes = [record.solution[i * width : (i + 1) * width] for i in range(record.bits)]
    row = oracle.band_row(hashed, width)
    ones = [(row & oracle.number(plane)).bit_count() for plane in planes]
    product = sum(count % 2 << i for i, count in enumerate(ones))
    numbers = ("version", "mechanism", "bits", "accept")
    assert (product ^ oracle.number(hashed[40:42])) % 2**record.bits == vector["readings"][0]
    assert shown == {
        **{name: str(getattr(record, name)) for name in numbers},
        **{name: hex(getattr(record, name)) for name in ("salt", "key_id", "checksum")},
        **{f"plane {i}": plane.hex() for i, plane in enumerate(planes)},
        "user": f'"{record.user}"',
        "epsilon": f"{record.epsilon:g}",
        "false_negative_rate": f"{record.false_negative_rate:.8g}",
        "master key": vector["key"],
        "item": f'"{ITEMS[0]}"',
        "key id": hex(oracle.key_id(key_of(vector))),
        "user key": steps["user_key"],
        "row key": steps["row_key"],
        "digest": DIGESTS[0],
        "hashed[0:32]": hashed[:32].hex(),
        "hashed[32:48]": hashed[32:].hex(),
        "W, span, start": f"{width}, 32, {steps['start']}",
        "ones in each AND": ", ".join(map(str, ones)),
        "product": str(product),
        "hashed[40:42]": hex(oracle.number(hashed[40:42])),
        "reading": str(vector["readings"][0]),
    }


def test_the_characters_that_are_trimmed():
    text = " ".join((ROOT / "docs/design/format.md").read_text().split())
    ranges = re.findall(r"U\+(\w{4})(?: to U\+(\w{4}))?", text)
    listed = [chr(c) for low, high in ranges for c in range(int(low, 16), int(high or low, 16) + 1)]
    assert listed == sorted(SPACES)


def test_the_store():
    data = (GOLDEN / "store/_manifest.json").read_bytes()
    manifest, found = json.loads(data), []
    assert manifest["seal"] == hashlib.sha256(data[: data.rindex(b'"seal"')]).hexdigest()
    for index, partition in enumerate(manifest["partitions"]):
        path = GOLDEN / f"store/part-{manifest['generation']}-{index:05d}.parquet"
        users = [user.encode() for user in pq.read_table(path)["user"].to_pylist()]
        assert partition == {
            "file": path.name,
            "records": len(users),
            "bytes": path.stat().st_size,
            "sha256": hashlib.sha256(path.read_bytes()).hexdigest(),
        }
        assert users == sorted(users)
        assert all(zlib.crc32(u) * len(manifest["partitions"]) >> 32 == index for u in users)
        found += [(user.decode(), index) for user in users]
    assert found == [(vector["user"], vector["partition"]) for vector in STORED]


def test_the_tfrecord_export():
    def masked(data):
        crc = google_crc32c.value(data)
        return struct.pack("<I", (crc // 2**15 + crc * 2**17 + 0xA282EAD8) % 2**32)

    expected = b""
    for record in pq.read_table(GOLDEN / "store")["encoding"].to_pylist():
        length = struct.pack("<Q", len(record))
        expected += length + masked(length) + record + masked(record)
    assert (GOLDEN / "store.tfrecord").read_bytes() == expected
