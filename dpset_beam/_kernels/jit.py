"""The decorators that compile kernels, and the compiler settings that they share."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from dpset_beam import _forks
from dpset_beam._kernels import numba_internals

# Beam workers are threaded: kernels are serial and release the GIL.
_OPTIONS = {"nogil": True, "error_model": "numpy"}
# Numba imports modules when it first sees these types. Here, a fork waits for that.
numba.typeof((np.empty(0), b""))


def kernel(function: Callable[..., Any], *, allocates: bool = True) -> Any:
    """Compiles a function that Python calls, and caches its code on disk."""
    compiled = numba.njit(**_OPTIONS, **numba_internals.options(allocates=allocates))(function)
    compiled.compile = _forks.postponed()(compiled.compile)
    numba_internals.add_cache(compiled)
    return compiled


def pure_kernel(function: Callable[..., Any], *, allocates: bool = True) -> Any:
    """Compiles a kernel that changes only its keyword arguments: its output and scratch space.

    It is compiled for inputs that are contiguous and read-only, and so only once. Large outputs
    are best made by NumPy, which asks for huge pages; Numba's own arrays spend as long in page
    faults as the kernels spend on their work.
    """
    compiled = kernel(function, allocates=allocates)
    ready, update = numba_internals.closed_twin(compiled)

    @functools.wraps(function)
    def call(*inputs: Any, **outputs: np.ndarray) -> Any:
        if ready is not compiled:
            try:
                return ready(*inputs, **outputs)
            except TypeError:
                pass
        result = compiled(*map(_read_only, inputs), **outputs)
        update()
        return result

    vars(call).update(compiled=compiled)
    return call


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compiles a pure kernel that neither allocates nor returns an array, and so starts faster."""
    return pure_kernel(function, allocates=False)


def _read_only(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    view = np.ascontiguousarray(value).view()
    view.setflags(write=False)
    return view


def helper(function: Callable[..., Any], *, inline: bool = False) -> Callable[..., Any]:
    """Compiles a function that only kernels call. It may neither allocate nor return an array.

    Without reference counting, passing an array costs no atomic operation.
    """
    options = numba_internals.options(allocates=False, is_inner=True)
    return numba.njit(**_OPTIONS, **options, forceinline=inline)(function)


def inline_helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiles a helper into its callers, for work that costs less than passing its arrays."""
    return helper(function, inline=True)
