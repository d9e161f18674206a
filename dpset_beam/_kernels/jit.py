"""The compiler settings that every kernel shares."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# Beam workers are threaded: kernels are serial and release the GIL.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiles a function that Python calls, cached on disk where a folder is writable.

    Numba notices edits to the kernel's own file only, not to the helpers that it calls.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def pure_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that changes only its keyword arguments, which are its output and scratch space.

    It sees the other arrays as contiguous and read-only, so Numba compiles it only once. Large
    outputs are best made by NumPy, which asks for huge pages; Numba's own arrays spend as long in
    page faults as the kernels spend on their work.
    """
    compiled = kernel(function)

    @functools.wraps(function)
    def call(*inputs: Any, **outputs: np.ndarray) -> Any:
        return compiled(*map(_read_only, inputs), **outputs)

    vars(call).update(compiled=compiled)
    return call


def _read_only(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    view = np.ascontiguousarray(value).view()
    view.setflags(write=False)
    return view


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiles a function that only kernels call. It may neither allocate nor return an array.

    Without reference counting, passing an array costs no atomic operation.
    """
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)
