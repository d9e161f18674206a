"""Ways to damage bytes, records and JSON. A re-sealed record has its checksum made right again."""

import contextlib
import copy
import struct
import zlib

from google.protobuf.message import DecodeError

from dpset_beam import SetEncoding
from tests import oracle

VARINT, FIXED64, BYTES, GROUP_START, GROUP_END, FIXED32 = range(6)
_USER, _SOLUTION, _CHECKSUM, _TRUNCATES, _POOLS = 2, 10, 11, 15, 16
_WIRE_TYPES = {
    **{1: VARINT, 2: BYTES, 3: VARINT, 4: FIXED32, 5: VARINT, 6: VARINT},
    **{7: FIXED32, 8: FIXED64, 9: FIXED32, 10: BYTES, 11: FIXED32, 15: VARINT, 16: VARINT},
}
_POWERS = (0, 1, 2, 3, 4, 7, 8, 14, 16, 31, 32, 40, 63, 64)
_NUMBERS = [
    *((2**power + step) % 2**64 for power in _POWERS for step in (-1, 0, 1)),
    *(oracle.PRIME - 1, oracle.PRIME),
    *(0x3F800000, 0x3F800001, 0x7F800000, 0x7FC00000, 0xBF800000),  # 1, above 1, inf, NaN, -1
]
_USERS = [b"", b"\0", b"\xff", b"\xc0\x80", b"\xed\xa0\x80", b"\xf4\x90\x80\x80", "é😀".encode()]
_USERS += [b"0", b"00", b"1", b"3", b"-0", b"0\n", b"1048575", b"99999999999999999999"]
_USERS += [b"u" * size for size in (63, 64, 65, 1024, 1025, 16_383, 16_384)]
_JSON = [None, True, -1, 0, 1, 2, 2**32, 2**48 - 1, 2**63, 10**30, 0.5, -1.0, 1e308, float("nan")]
_JSON += ["", "BAND", "\0", "\ud800", "../x", "part-1-00000.parquet", [], {}, [[]], [{}]]


def damaged(random, data):
    data = bytearray(data)
    for _ in range(random.choice((1, 1, 1, 2, 4))):
        # Headers and footers are where the structure is.
        near = min(len(data), random.randrange(64))
        at = random.choice((near, len(data) - near, random.randint(0, len(data))))
        size = random.choice((1, 1, 2, 4, 8, 40))
        match random.randrange(8):
            case 0 | 1 if at < len(data):
                data[at] ^= 1 << random.randrange(8)
            case 2:
                data[at : at + size] = random.randbytes(size)
            case 3:
                data[at : at + size] = random.choice((b"\0", b"\x7f", b"\x80", b"\xff")) * size
            case 4:
                del data[at : at + size]
            case 5:
                del data[at:]
            case 6:
                start = random.randint(0, len(data))
                data[at:at] = data[start : start + size]
            case _:
                data[at:at] = varint(random.choice(_NUMBERS))
    return bytes(data)


def mutated_record(random, record):
    match random.randrange(10):
        case 0:
            return random.randbytes(random.randrange(60))
        case 1 | 2:
            return damaged(random, record.SerializeToString())
        case 3 | 4:
            data = damaged(random, record.SerializeToString())
            with contextlib.suppress(DecodeError, struct.error):
                data += _field(_CHECKSUM, FIXED32, oracle.checksum(SetEncoding.FromString(data)))
            return data
    fields = _fields(record)
    for _ in range(random.choice((1, 1, 2, 3))):
        _change(random, fields)
    fields.append((_CHECKSUM, FIXED32, _checksum(fields)))
    padding = (0,) * 100 + (1, 3, 4, 5, 8, 9, 10)
    return b"".join(_field(*field, *random.choices(padding, k=2)) for field in fields)


def _fields(record):
    fields = []
    for descriptor, value in record.ListFields():
        if isinstance(value, float):
            value = oracle.number(struct.pack("<f", value))
        value = value.encode() if isinstance(value, str) else value
        fields.append((descriptor.number, _WIRE_TYPES[descriptor.number], value))
    return [field for field in fields if field[0] != _CHECKSUM]


def _change(random, fields):
    number = random.choice((*range(1, _CHECKSUM), _TRUNCATES, _POOLS))
    at = random.randint(0, len(fields))
    wire_type = _WIRE_TYPES[number]
    match random.randrange(10):
        case 0:
            random.shuffle(fields)
        case 1:
            del fields[at : at + 1]
        case 2:
            number = random.choice((number, 0, 12, 13, 2**29 - 1, 2**29, 2**32 + number))
            wire_type = random.randrange(8)
            fields.insert(at, (number, wire_type, _value(random, number, wire_type)))
        case 3:
            fields.insert(at, (number, wire_type, _value(random, number, wire_type)))
        case 4:  # Any valid shape, with a solution that no encoder made.
            mechanism, bits = random.choice(((2, random.randint(1, 16)), (3, 0)))
            solution = random.randbytes((bits or 5) * random.randint(1, 70))
            fields += [(3, VARINT, mechanism), (5, VARINT, bits), (6, VARINT, 1)]
            fields.append((_SOLUTION, BYTES, solution))
        case 5:
            fields += _layers(random)
        case 6:  # The widths of layers lie inside the solution.
            fields[:] = [
                (n, kind, damaged(random, value) if (n, kind) == (_SOLUTION, BYTES) else value)
                for n, kind, value in fields
            ]
        case _:
            fields[:] = [field for field in fields if field[0] != number]
            fields.append((number, wire_type, _value(random, number, wire_type)))


def _layers(random):
    """The fields of any split into layers, now and then with a width that is wrong."""
    bits = random.randint(1, 32)
    accept = random.getrandbits(random.randint(1, bits)) | 1
    counts, solution = oracle.layer_planes(bits, accept), b""
    for number, planes in enumerate(counts, 1):
        stated = width = random.choice((1, 2, 31, 32, 33, random.randint(0, 140)))
        if random.random() < 0.05:
            stated = random.choice(_NUMBERS)
        if number < len(counts):
            solution += varint(stated, random.choice((0,) * 30 + (1, 3, 4, 5)))
        solution += random.randbytes(planes * width)
    numbers = {1: 2, 3: oracle.LAYERS, 5: bits, 6: accept}
    return [*((n, VARINT, value) for n, value in numbers.items()), (_SOLUTION, BYTES, solution)]


def _value(random, number, wire_type):
    if wire_type != BYTES:
        value = random.choice((random.choice(_NUMBERS), random.randrange(20)))
        return value % 2**32 if wire_type == FIXED32 else value
    if number == _USER:
        return random.choice(_USERS)
    size = random.choice((random.randrange(50), random.randrange(700)))
    return random.choice((random.randbytes(size), b"\xff" * size))


def _checksum(fields):
    last = {number: value for number, kind, value in fields if _WIRE_TYPES.get(number) == kind}
    values = [last.get(number, 0) for number in range(1, _CHECKSUM)]
    numbers = [len(value) if isinstance(value, bytes) else value for value in values]
    if numbers[0] > 1:
        numbers.append(bool(last.get(_TRUNCATES)))
    if numbers[0] > 2:
        numbers.append(last.get(_POOLS, 0))
    tail = last.get(_USER, b"") + last.get(_SOLUTION, b"")
    return zlib.crc32(struct.pack(f"<{len(numbers)}Q", *numbers) + tail)


def _field(number, wire_type, value, tag_padding=0, value_padding=0):
    tag = varint(number << 3 | wire_type, tag_padding)
    if wire_type == BYTES:
        return tag + varint(len(value), value_padding) + value
    if wire_type in (FIXED32, FIXED64):
        return tag + value.to_bytes(4 if wire_type == FIXED32 else 8, "little")
    if wire_type == GROUP_START:
        return tag + varint(number << 3 | GROUP_END)
    return tag + varint(value, value_padding)


def varint(value, padding=0):
    """With `padding`, so many bytes longer than it need be."""
    size = max(1, -(-value.bit_length() // 7)) + padding
    return bytes(value >> 7 * i & 0x7F | 0x80 * (i < size - 1) for i in range(size))


def mutated_json(random, content):
    """A copy with one value, at any depth, replaced, removed or repeated."""
    parent = content = copy.deepcopy(content)
    while True:
        key = random.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        if not (parent[key] and isinstance(parent[key], dict | list)) or random.random() < 0.2:
            break
        parent = parent[key]
    match random.randrange(5):
        case 0:
            del parent[key]
        case 1 if isinstance(parent, list):
            parent.append(parent[key])
        case 2 if type(parent[key]) is int:
            parent[key] += random.choice((-1, 1))
        case _:
            parent[key] = random.choice(_JSON)
    return content
