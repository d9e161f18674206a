"""A binary fuse filter in C, called in bulk: the fastest filter that we know, with no privacy."""

import ctypes
from collections.abc import Callable

import numba
import numpy as np
import pyarrow as pa
from pyfusefilter._xorfilter import ffi, lib

# The package's classes take one Python object a call, so a compiled loop calls its C function.
_contain = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_uint64, ctypes.c_size_t)(
    int(ffi.cast("size_t", ffi.addressof(lib, "binary_fuse8_contain")))
)


class FuseFilter:
    """For items of 16 random bytes. Its hash is the xor of an item's two halves."""

    def __init__(self, items: pa.Array) -> None:
        self._filter = ffi.gc(ffi.new("binary_fuse8_t *"), lib.binary_fuse8_free)
        keys = ffi.from_buffer("uint64_t[]", _hashes(items))
        allocated = lib.binary_fuse8_allocate(len(items), self._filter)
        if not (allocated and lib.binary_fuse8_populate(keys, len(items), self._filter)):
            raise RuntimeError("the binary fuse filter could not be built")
        self.size = lib.binary_fuse8_size_in_bytes(self._filter)

    def contains(self, items: pa.Array) -> np.ndarray:
        return _each(_contain, _hashes(items), int(ffi.cast("size_t", self._filter)))


def _hashes(items: pa.Array) -> np.ndarray:
    halves = np.frombuffer(items.buffers()[2], np.uint64, 2 * len(items), 16 * items.offset)
    return halves[::2] ^ halves[1::2]


@numba.njit
def _each(contain: Callable[[int, int], bool], keys: np.ndarray, address: int) -> np.ndarray:
    answers = np.empty(len(keys), np.bool_)
    for i in range(len(keys)):
        answers[i] = contain(keys[i], address)
    return answers
