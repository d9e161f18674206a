"""Decodes records that were written as text, each in whichever of base64 and hex it begins as.

A record begins with the byte 8, which is "C" in base64 and "08" in hex. So its first character
tells the forms apart, and anything else is copied as it is.
"""

import string

import numpy as np

from dpset_beam._kernels.jit import lean_kernel

# Characters that are no digit are passed over. If they stand for damage, the checksum shows it.
_BASE64, _HEX = _VALUES = np.full((2, 256), -1)
_LETTERS = string.ascii_uppercase + string.ascii_lowercase + string.digits
_BASE64[list(f"{_LETTERS}+/-_".encode())] = [*range(64), 62, 63]
_HEX[list(string.hexdigits.encode())] = [*range(16), *range(10, 16)]
_BACKSLASH, _ZERO, _C, _X = b"\\0Cx"


def decode(data: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the bytes of each data[bounds[i]:bounds[i + 1]], and their bounds."""
    if len(data) and (data.take(bounds[:-1], mode="clip") == 8).all():
        return data, bounds
    decoded, ends = np.empty(bounds[-1] - bounds[0], np.uint8), np.zeros(len(bounds), np.int64)
    _decode(data, bounds, decoded=decoded, ends=ends)
    return decoded[: ends[-1]], ends


@lean_kernel
def _decode(data: np.ndarray, bounds: np.ndarray, decoded: np.ndarray, ends: np.ndarray) -> None:
    out = 0
    for i in range(len(bounds) - 1):
        at, end = bounds[i], bounds[i + 1]
        first = data[at] if end - at > 1 else 8
        width = 6 if first == _C else 4 if first in (_ZERO, _BACKSLASH) else 8
        at += 2 if width == 4 and data[at + 1] == _X else 0
        held = bits = 0
        while at < end:
            value = data[at] if width == 8 else _VALUES[int(width == 4), data[at]]
            # Databases print the line ends of base64 as a backslash and a letter.
            at += 2 if value < 0 and data[at] == _BACKSLASH else 1
            if value >= 0:
                held, bits = (held << width) | value, bits + width
            if bits >= 8:
                bits -= 8
                decoded[out] = held >> bits
                out += 1
        ends[i + 1] = out
