"""Avro against its specification, where the library alone would misread it."""

import datetime
import io
import json
import uuid

import fastavro
import pytest

from dpset_beam._inputs import RowCounts
from tests.inputs.reading import pairs, refusal, save

UUID = {"type": "string", "logicalType": "uuid"}
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 2}
TIMESTAMP = {"type": "long", "logicalType": "timestamp-millis"}


def record(**kinds):
    fields = [{"name": name, "type": kind} for name, kind in kinds.items()]
    return {"type": "record", "name": "Row", "fields": fields}


def avro(folder, schema, rows, claimed=None, codec="null", **entries):
    """The rows as one schema writes them, below a header that may claim another."""
    fastavro.writer(whole := io.BytesIO(), schema, rows, codec, sync_marker=b"=" * 16)
    entries |= {"avro.schema": json.dumps(claimed or schema).encode(), "avro.codec": codec.encode()}
    fastavro.schemaless_writer(header := io.BytesIO(), {"type": "map", "values": "bytes"}, entries)
    blocks = whole.getvalue()[whole.getvalue().index(b"=" * 16) :]
    return save(folder, b"Obj\x01" + header.getvalue() + blocks, "in.avro")


def column(folder, written, values, claimed=None):
    """A column in a table so wide that the reader would like to skip the others."""
    others = {f"n{at}": "float" for at in range(10)}
    rows = [{"user": "u", "item": value} | dict.fromkeys(others, 0.5) for value in values]
    claimed = claimed and record(user="string", item=claimed, **others)
    return avro(folder, record(user="string", item=written, **others), rows, claimed)


def test_snappy_is_checked(tmp_path):
    rows = [{"user": "u", "item": "secret"}]
    path = avro(tmp_path, record(user="string", item="string"), rows, codec="snappy")
    assert pairs(path) == [("u", "secret")]
    path.write_bytes(path.read_bytes().replace(b"secret", b"secreT"))
    assert "damaged" in refusal(path, rejects=tmp_path / "rejects")


@pytest.mark.parametrize(
    ("written", "claimed", "value", "id"),
    [
        (["null", "double", "long"], None, ("long", 2**53 + 1), str(2**53 + 1)),
        (["string", "bytes"], None, b"\xff", b"\xff"),
        (["float", "double"], None, ("double", 2.0**30), str(2**30)),
        ([TIMESTAMP, "boolean", "string"], None, "a", "a"),
        ("long", {"type": "long", "logicalType": "lifetime-id"}, 7, "7"),
        ("string", {"type": "string", "logicalType": "timestamp-millis"}, "a", "a"),
        ("string", UUID, str(uuid.UUID(int=0xAB)).upper(), str(uuid.UUID(int=0xAB))),
        ("bytes", DECIMAL, (10**40 + 1).to_bytes(20), str(10**40 + 1)),
    ],
)
def test_the_written_value_is_the_id(tmp_path, written, claimed, value, id):
    assert pairs(column(tmp_path, written, [value], claimed)) == [("u", id)]


@pytest.mark.parametrize(
    ("written", "claimed", "good", "bad"),
    [
        ("string", UUID, str(uuid.UUID(int=1)), "secret"),
        ("bytes", "string", b"a", b"secret\xff"),
        (["double", "float"], None, 1.0, ("float", 2.0**24)),
        (["string", TIMESTAMP], None, "a", datetime.datetime.now(datetime.UTC)),
        ("bytes", DECIMAL | {"scale": 1}, b"\x0a", b"\x0b"),
    ],
)
def test_one_bad_value_is_a_malformed_row(tmp_path, written, claimed, good, bad):
    path = column(tmp_path, written, [good, bad, good], claimed)
    assert "in.avro, row 2: one item id" in refusal(path)
    assert len(pairs(path, rejects=tmp_path / "rejects")) == 2
    assert json.loads((tmp_path / "rejects").read_text())["line"] == 2


def test_an_empty_uuid_is_missing(tmp_path):
    path = column(tmp_path, "string", ["", str(uuid.UUID(int=1))], UUID)
    pairs(path, counts=(counts := RowCounts()))
    assert counts == RowCounts(read=1, skipped=1)


def test_nothing_but_the_wanted_fields_matters(tmp_path):
    def schema(**others):
        inner = record(**others, id="string") | {"name": "Actor"}
        return record(actor=inner, item="string")

    claimed = schema(a=TIMESTAMP, b=UUID, c="string")
    claimed["fields"][0]["type"]["fields"][0]["default"] = "no number"
    rows = [{"actor": {"a": 2**62, "b": "no uuid", "c": b"\xff", "id": "u"}, "item": "a"}]
    path = avro(tmp_path, schema(a="long", b="string", c="bytes"), rows, claimed, note=b"\xff")
    assert pairs(path, user_column="actor.id") == [("u", "a")]
