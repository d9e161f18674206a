"""The format and the band solver again, slowly and obviously, on Python integers."""

import struct
import zlib

from blake3 import blake3

OPEN_KEY = b"dpset-beam open master key, v1.."
PRIME = 0xFFD0000001
VANDERMONDE, LAYERS = 3, 4


def number(data):
    return int.from_bytes(data, "little")


def as_bytes(item):
    return item if isinstance(item, bytes) else str(item).encode()


def key_id(key):
    return 0 if key is None else number(blake3(b"\xffkey id", key=key).digest(4)) or 1


def checksum(record):
    def float_bits(value):
        return number(struct.pack("<f", value))

    user = record.user.encode()
    fields = (
        *(record.version, len(user), record.mechanism, float_bits(record.epsilon), record.bits),
        *(record.accept, float_bits(record.false_negative_rate), record.salt, record.key_id),
        len(record.solution),
        *([record.truncates] if record.version > 1 else []),
        *([record.pools] if record.version > 2 else []),
    )
    return zlib.crc32(struct.pack(f"<{len(fields)}Q", *fields) + user + record.solution)


def row_key(record, key):
    user_key = blake3(record.user.encode(), key=key or OPEN_KEY).digest()
    message = struct.pack("<BBQ", record.version, record.mechanism, record.salt)
    return blake3(message, key=user_key).digest()


def band_row(hashed, width):
    """A row of a system `width` bytes wide, with column c as bit c."""
    span = min(width, 32)
    return number(hashed[:span]) << 8 * (number(hashed[32:40]) % (width - span + 1))


def band_reading(hashed, solution, bits, lowest=0):
    width = len(solution) // bits
    row = band_row(hashed, width)
    planes = [number(solution[i * width : (i + 1) * width]) for i in range(bits)]
    product = sum((row & plane).bit_count() % 2 << i for i, plane in enumerate(planes))
    return (product ^ number(hashed[40:44]) >> lowest) % 2**bits


def layer_planes(bits, accept):
    """How many planes each layer has: a 1 of accept − 1 is a layer, and so is each run of 0s."""
    planes, after_one = [], True
    for digit in f"{accept - 1:0{bits}b}":
        if after_one or digit == "1":
            planes.append(0)
        planes[-1] += 1
        after_one = digit == "1"
    return planes


def layers(record):
    """Each layer's lowest bit, count of planes and bytes. None if they do not fit the solution."""
    found, lowest, rest = [], record.bits, record.solution
    for planes in layer_planes(record.bits, record.accept):
        lowest -= planes
        width = len(rest) // planes
        if lowest:
            ends = [i for i, byte in enumerate(rest[:5]) if byte < 0x80]
            if not ends:
                return None
            width = sum((byte & 0x7F) << 7 * i for i, byte in enumerate(rest[: ends[0] + 1]))
            rest = rest[ends[0] + 1 :]
        if not 0 < planes * width <= len(rest):
            return None
        found.append((lowest, planes, rest[: planes * width]))
        rest = rest[planes * width :]
    return None if rest else found


def pool_of(user, pools):
    return str(zlib.crc32(user.encode()) * pools >> 32)


def pair(user, item):
    """The item that stands for a pair in a pool."""
    return blake3(as_bytes(item)).digest(16) + user.encode()


def reading(record, item, key=None):
    keyed = row_key(record, key)
    hashed = blake3(blake3(as_bytes(item)).digest(16), key=keyed).digest(48)
    if record.mechanism == LAYERS:
        return sum(band_reading(hashed, x, bits, low) << low for low, bits, x in layers(record))
    if record.mechanism != VANDERMONDE:
        return band_reading(hashed, record.solution, record.bits)
    point = number(hashed[:16]) % PRIME
    mask = number(blake3(point.to_bytes(8, "little"), key=keyed).digest(16))
    coefficients = [number(record.solution[i : i + 5]) for i in range(0, len(record.solution), 5)]
    return (sum(c * pow(point, i, PRIME) for i, c in enumerate(coefficients)) - mask) % PRIME


def decode(record, items, key=None):
    return [reading(record, item, key) < record.accept for item in items]


def solve(hashes, targets, width, bits, noise):
    """The solution that keeps the free variables of `noise`; None if the rows are dependent."""
    pivots = {}
    for hashed, target in zip(hashes, targets, strict=True):
        row, side = band_row(hashed, width), number(hashed[40:44]) ^ target
        while row and (lowest := row & -row) in pivots:
            row, side = row ^ pivots[lowest][0], side ^ pivots[lowest][1]
        if not row:
            return None
        pivots[lowest] = row, side
    solution = b""
    for i in range(bits):
        plane = number(noise[i * width : (i + 1) * width])
        for lowest, (row, side) in sorted(pivots.items(), reverse=True):
            if (row & plane).bit_count() % 2 != side >> i & 1:
                plane ^= lowest
        solution += plane.to_bytes(width, "little")
    return solution
