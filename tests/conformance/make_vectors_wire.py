"""Made protos/vectors/wire, as `python -m tests.conformance.make_vectors_wire DIRECTORY`.

Each case is the first vector of version 1 or 2, spelled in a way that protobuf parsers read
differently. Expected values come from tests/oracle.py, and from the plain spelling.
"""

import sys
from pathlib import Path
from types import SimpleNamespace

from dpset_beam import SetEncoding
from tests import oracle
from tests.conformance.make_vectors import as_bytes, changed, record_vector, write_records
from tests.conformance.vectors import RECORDS, RECORDS_V2, record_of
from tests.fuzz.mutations import BYTES, FIXED32, FIXED64, VARINT, varint
from tests.support import KEY

BAND, LAYERS = (SetEncoding.FromString(record_of(v[0])) for v in (RECORDS, RECORDS_V2))
NARROW = ("version", "mechanism", "bits")
# A value of each wire type, and the one type that each field has.
VALUES = {VARINT: b"\x07", FIXED64: b"\x07" * 8, BYTES: b"\x01\x07", FIXED32: b"\x07" * 4}
OWN_TYPES = dict.fromkeys((1, 3, 5, 6, 15), VARINT) | dict.fromkeys((4, 7, 9, 11), FIXED32)
OWN_TYPES |= {2: BYTES, 8: FIXED64, 10: BYTES}


def tag(name, wire_type=VARINT):
    return varint(SetEncoding.DESCRIPTOR.fields_by_name[name].number << 3 | wire_type)


def sealed_as(record, **values):
    """A checksum field for the record with values that protobuf will not hold."""
    fields = {field.name: getattr(record, field.name) for field in record.DESCRIPTOR.fields}
    checksum = oracle.checksum(SimpleNamespace(**fields | values))
    return tag("checksum", FIXED32) + checksum.to_bytes(4, "little")


def readable():
    """The name, the plain record and the spelling of each case that must be answered."""
    for record in (BAND, LAYERS):
        whole, version = as_bytes(record), f"version {record.version}"
        for wire_type, value in VALUES.items():
            numbers = [number for number, own in OWN_TYPES.items() if own != wire_type]
            strays = b"".join(varint(number << 3 | wire_type) + value for number in numbers)
            name = f"{version}, every other field also with wire type {wire_type}"
            yield name, record, strays + whole + strays
        yield f"{version}, field 16 of 4", record, whole + varint(16 << 3) + varint(4)
        yield f"{version}, field 16 of 2^32", record, whole + varint(16 << 3) + varint(2**32)
    whole = as_bytes(BAND)
    for name in NARROW:
        value = getattr(BAND, name)
        yield f"{name} too large, then right", BAND, tag(name) + varint(2**32 + value) + whole
        yield f"{name} in ten bytes", BAND, whole + tag(name) + varint(value, 9)
        yield f"{name} plus 2^64", BAND, whole + tag(name) + varint(2**64 + value)
    yield "truncates of 2^32", LAYERS, as_bytes(LAYERS) + tag("truncates") + varint(2**32)
    unsalted = changed(BAND, salt=0)
    yield "salt only as a varint", unsalted, as_bytes(unsalted) + tag("salt") + varint(BAND.salt)


def refused():
    """The name, reason and spelling of each case that must get no answer."""
    for record in (BAND, LAYERS):
        for name in NARROW:
            value = 2**32 + getattr(record, name)
            case = f"version {record.version}, {name} plus 2^32"
            large = as_bytes(record) + tag(name) + varint(value)
            yield f"{case}, with the checksum of its low bits", name, large
            yield case, name, large + sealed_as(record, **{name: value})
    yield "bits in eleven bytes", "malformed", as_bytes(BAND) + tag("bits") + varint(BAND.bits, 10)
    for name, spelling in [
        ("bits", tag("bits", FIXED32) + BAND.bits.to_bytes(4, "little")),
        ("accept", tag("accept", BYTES) + varint(1) + varint(BAND.accept)),
    ]:
        yield (
            f"{name} only with the wrong wire type",
            name,
            as_bytes(changed(BAND, **{name: 0})) + spelling,
        )
    cut = as_bytes(BAND) + tag("bits", FIXED64) + bytes(7)
    yield "cut inside a field with the wrong wire type", "malformed", cut


def main(directory):
    vectors = [
        record_vector(name, KEY, record) | {"record": spelling.hex()}
        for name, record, spelling in readable()
    ]
    write_records(directory, vectors, ((name, why, KEY, data) for name, why, data in refused()))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
