"""The compiler settings that every kernel shares."""

import contextlib
import functools
import hashlib
import importlib.resources
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys

from dpset_beam import _progress

# Beam workers are threaded: kernels are serial and release the GIL.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_LOCK = threading.Lock()


def kernel(function: Callable[..., Any], **options: bool) -> Any:
    """Compiles a function that Python calls, cached on disk where a folder is writable."""
    compiled = numba.njit(**_OPTIONS, **options)(function)
    with contextlib.suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return compiled


class _Cache(caching.FunctionCache):
    """Names its files after all the kernels' sources, and after the signature and the CPU.

    Numba's own cache notices an edit to the kernel's file only, and outlives an upgrade, so a
    release that fixes a helper would go on running the old machine code. It also numbers its
    files, so two processes that compile different signatures at once can swap their code.
    """

    @property
    def stem(self) -> str:
        return f"{self._impl.filename_base}.{_sources_hash()}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba holds its compiler's lock from here until it has saved the code.
        variant = hashlib.sha256(repr((signature, context.codegen().magic_tuple())).encode())
        name = f"{self.stem}.{variant.hexdigest()[:8]}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, _sources_hash())
        # Numba's own method would first load all of its compiler, which cached code never needs.
        rtsys.initialize(context)
        cached = None
        with self._guard_against_spurious_io_errors():
            cached = self._load_overload(signature, context)
        if cached is None:
            _progress.advance("kernels compiled", 1)
        return cached


def cache_folder(pure: Any) -> str | None:
    """Where a pure kernel's code is kept. None if no folder is writable."""
    return pure.compiled._cache.cache_path


def awaits_caching(pure: Any) -> bool:
    folder = cache_folder(pure)
    return bool(folder and not any(Path(folder).glob(f"{pure.compiled._cache.stem}.*.nbc")))


@functools.cache
def _sources_hash() -> str:
    package = importlib.resources.files("dpset_beam")
    kernels = (file for file in (package / "_kernels").iterdir() if file.name.endswith(".py"))
    # Kernels take their constants from the limits.
    sources = [package / "_limits.py", *sorted(kernels, key=lambda file: file.name)]
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in sources)).hexdigest()[:16]


def pure_kernel(function: Callable[..., Any], **options: bool) -> Any:
    """A kernel that changes only its keyword arguments, which are its output and scratch space.

    It is compiled for inputs that are contiguous and read-only, and so only once. Large outputs
    are best made by NumPy, which asks for huge pages; Numba's own arrays spend as long in page
    faults as the kernels spend on their work.
    """
    compiled = kernel(function, **options)
    # A twin that may not compile takes writable arrays as read-only ones, at no cost.
    ready = numba.njit(function)
    ready._can_compile = False

    @functools.wraps(function)
    def call(*inputs: Any, **outputs: np.ndarray) -> Any:
        try:
            return ready(*inputs, **outputs)
        except TypeError:
            pass
        result = compiled(*map(_read_only, inputs), **outputs)
        with _LOCK:
            for signature in set(compiled.overloads).difference(ready.overloads):
                ready.add_overload(compiled.overloads[signature])
        return result

    vars(call).update(compiled=compiled)
    return call


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A pure kernel that neither allocates nor returns an array. It compiles and starts faster."""
    return pure_kernel(function, _nrt=False)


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
