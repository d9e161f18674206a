"""Looks for a key inside a job, through the encodings that Beam wraps a DoFn in."""

import base64
import bz2
import contextlib
import io
import re
import zipfile
import zlib

_BASE64_RUN = re.compile(rb"[A-Za-z0-9+/]{40,}")
_COMPRESSED = {rb"BZh[1-9]": bz2.BZ2Decompressor, rb"\x78[\x01\x5e\x9c\xda]": zlib.decompressobj}


def holds(data, key):
    """Whether `key`, raw or in hex, is in any layer of `data`."""
    forms = (key, key.hex().encode(), key.hex().upper().encode())
    return any(form in layer for layer in layers(data) for form in forms)


def layers(data, depth=5):
    """`data`, and all that comes of undoing base64, bzip2, zlib and zip within it."""
    yield data
    if depth:
        for inner in _unwrapped(data):
            yield from layers(inner, depth - 1)


def _unwrapped(data):
    url_safe = data.replace(b"-", b"+").replace(b"_", b"/")
    for run in _BASE64_RUN.findall(url_safe):
        # The bytes before and after an encoded value may look like base64 too.
        for skipped in range(4):
            yield base64.b64decode(run[skipped:] + b"A" * (-(len(run) - skipped) % 4))
    for magic, decompressor in _COMPRESSED.items():
        for start in re.finditer(magic, data):
            with contextlib.suppress(OSError, zlib.error):
                yield decompressor().decompress(data[start.start() :])
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            yield from map(archive.read, archive.namelist())
