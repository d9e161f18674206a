"""Writes and parses many SetEncoding messages in one call, in protobuf's wire format.

The protobuf library takes longer over one small message than the solver takes over its set.
Here a message is a row of integers, with the fields in order. A float is its 32 bits; `user` and
`solution` are their lengths, and where they start is in two further columns.
"""

# ruff: noqa: SIM109 - Numba is slow to compile `in`

import numpy as np
from numba import int64

from dpset_beam._kernels import crc
from dpset_beam._kernels.jit import helper, lean_kernel
from dpset_beam._kernels.simd import load_u64, store_u64

USER_AT, SOLUTION_AT = 0, 14
VERSION, USER, MECHANISM, EPSILON, BITS, ACCEPT = range(1, 7)
FALSE_NEGATIVE_RATE, SALT, KEY_ID, SOLUTION, CHECKSUM, TRUNCATES, POOLS = range(7, 14)
COLUMNS = 15
MAX_OVERHEAD = 56
INTACT, WRONG_CHECKSUM, MALFORMED = range(3)

# A field's number is its column's, except that those after the checksum skip the reserved ones.
_RESERVED = 3
_VARINT, _FIXED64, _BYTES, _FIXED32 = 0, 1, 2, 5
_WIRE_TYPES = np.full(POOLS + 1, _VARINT)
_WIRE_TYPES[[USER, SOLUTION]] = _BYTES
_WIRE_TYPES[[EPSILON, FALSE_NEGATIVE_RATE, KEY_ID, CHECKSUM]] = _FIXED32
_WIRE_TYPES[SALT] = _FIXED64


@helper
def _checksum(fields: np.ndarray, i: int, users: np.ndarray, solutions: np.ndarray) -> int:
    state = int64(crc.ALL_ONES)
    # Versions 2 and 3 each add one field.
    for column in range(VERSION, CHECKSUM + (fields[i, VERSION] > 1) + (fields[i, VERSION] > 2)):
        state = crc.add_word(state, fields[i, column + (column >= CHECKSUM)])
    user, solution = fields[i, USER_AT], fields[i, SOLUTION_AT]
    state = crc.add_bytes(state, users, user, user + fields[i, USER])
    return crc.add_bytes(state, solutions, solution, solution + fields[i, SOLUTION]) ^ crc.ALL_ONES


def serialize(
    settings: np.ndarray,
    salts: np.ndarray,
    users: np.ndarray,
    user_bounds: np.ndarray,
    solutions: np.ndarray,
    solution_bounds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The joined messages, each with its checksum, and their bounds. `settings` is one row."""
    room = int(user_bounds[-1] - user_bounds[0] + solution_bounds[-1] - solution_bounds[0])
    data = np.empty(room + MAX_OVERHEAD * len(salts), np.uint8)
    bounds = np.zeros(len(salts) + 1, np.int64)
    inputs = (salts, users, user_bounds, solutions, solution_bounds)
    _serialize(*inputs, fields=settings.copy(), data=data, bounds=bounds)
    return data[: bounds[-1]], bounds


@lean_kernel
def _serialize(
    salts: np.ndarray,
    users: np.ndarray,
    user_bounds: np.ndarray,
    solutions: np.ndarray,
    solution_bounds: np.ndarray,
    fields: np.ndarray,
    data: np.ndarray,
    bounds: np.ndarray,
) -> None:
    at = row = int64(0)
    for i in range(len(salts)):
        fields[row, SALT] = salts[i]
        fields[row, USER_AT], fields[row, SOLUTION_AT] = user_bounds[i], solution_bounds[i]
        fields[row, USER] = user_bounds[i + 1] - user_bounds[i]
        fields[row, SOLUTION] = solution_bounds[i + 1] - solution_bounds[i]
        fields[row, CHECKSUM] = _checksum(fields, row, users, solutions)
        for column in range(VERSION, POOLS + 1):
            value, wire_type = fields[row, column], _WIRE_TYPES[column]
            if value == 0:
                continue
            at = _put_varint(data, at, (column + _RESERVED * (column > CHECKSUM)) << 3 | wire_type)
            if wire_type == _FIXED32 or wire_type == _FIXED64:
                for byte in range(4 if wire_type == _FIXED32 else 8):
                    data[at] = value >> (8 * byte)
                    at += 1
                continue
            at = _put_varint(data, at, value)
            if column == USER:
                _copy(users, user_bounds[i], value, data, at)
            elif column == SOLUTION:
                _copy(solutions, solution_bounds[i], value, data, at)
            at += value if wire_type == _BYTES else 0
        bounds[i + 1] = at


@helper
def _put_varint(data: np.ndarray, at: int, value: int) -> int:
    while value >= 0x80:
        data[at] = value | 0x80
        at, value = at + 1, value >> 7
    data[at] = value
    return at + 1


def parse(data: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fields and the verdict of each message, whatever bytes it holds."""
    fields = np.zeros((len(bounds) - 1, COLUMNS), np.int64)
    verdicts = np.zeros(len(fields), np.int64)
    _parse(data, bounds, fields=fields, verdicts=verdicts)
    return fields, verdicts


@lean_kernel
def _parse(data: np.ndarray, bounds: np.ndarray, fields: np.ndarray, verdicts: np.ndarray) -> None:
    for i in range(len(fields)):
        if not _parse_one(data, bounds[i], bounds[i + 1], fields, i):
            verdicts[i] = MALFORMED
        elif _checksum(fields, i, data, data) != fields[i, CHECKSUM]:
            verdicts[i] = WRONG_CHECKSUM
        if fields[i, VERSION] == 1:
            fields[i, TRUNCATES] = 0
        if fields[i, VERSION] < 3:
            fields[i, POOLS] = 0


@helper
def _parse_one(data: np.ndarray, at: int, end: int, fields: np.ndarray, i: int) -> bool:
    while at < end:
        tag, at = varint(data, at, end, int64(5))
        number, wire_type = tag >> 3, tag & 7
        if at > end or not 0 < number < 2**29:
            return False
        if wire_type == _FIXED32 or wire_type == _FIXED64:
            value, size = 0, 4 if wire_type == _FIXED32 else 8
            for byte in range(min(size, end - at)):
                value |= int64(data[at + byte]) << (8 * byte)
        elif wire_type == _VARINT or wire_type == _BYTES:
            value, at = varint(data, at, end, 5 if wire_type == _BYTES else 10)
            size = value if wire_type == _BYTES else 0
        else:
            return False
        if not 0 <= size <= end - at:
            return False
        # As in any protobuf parser, unknown fields are skipped and the last value wins.
        if number == TRUNCATES + _RESERVED and wire_type == _VARINT:
            fields[i, TRUNCATES] = value != 0
        elif number == POOLS + _RESERVED and wire_type == _VARINT:
            fields[i, POOLS] = value
        elif number <= CHECKSUM and wire_type == _WIRE_TYPES[number]:
            if number == USER and fields[i, USER_AT]:
                return False
            fields[i, number] = value
            if wire_type == _BYTES:
                fields[i, USER_AT if number == USER else SOLUTION_AT] = at
        at += size
    return True


@helper
def varint(data: np.ndarray, at: int, end: int, longest: int) -> tuple[int, int]:
    """The value and the position after it, which is past `end` if the varint is broken."""
    value = 0
    for byte in range(min(longest, end - at)):
        value |= int64(data[at + byte] & 0x7F) << (7 * byte)
        if data[at + byte] < 0x80:
            return value, at + byte + 1
    return 0, end + 1


@helper
def _copy(source: np.ndarray, start: int, size: int, target: np.ndarray, at: int) -> None:
    for i in range(0, size - 7, 8):
        store_u64(target, at + i, load_u64(source, start + i))
    for i in range(size & ~7, size):
        target[at + i] = source[start + i]
