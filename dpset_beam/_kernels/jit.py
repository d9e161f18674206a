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
    """A kernel that changes none of its arguments.

    It sees every array as contiguous and read-only, so Numba compiles it only once.
    """
    compiled = kernel(function)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return compiled(*(_read_only(a) if isinstance(a, np.ndarray) else a for a in args))

    return call


def _read_only(array: np.ndarray) -> np.ndarray:
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiles a function that only kernels call. It may neither allocate nor return an array.

    Without reference counting, passing an array costs no atomic operation.
    """
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)
