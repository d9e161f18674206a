"""Every use of a name that Numba does not document.

If one of them is gone, kernels are compiled plainly: anew in each process, with the same answers.
"""

import contextlib
import pickle
import sys
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import llvmlite
import numba

from dpset_beam import _forks, _progress
from dpset_beam._kernels import cache

_OTHER_VERSION = f"install a version of Numba before {numba.__version__}"

try:
    from numba.core.codegen import get_host_cpu_features
    from numba.core.compiler import CompileResult
    from numba.core.cpu import CPUTargetOptions
    from numba.core.serialize import dumps

    attrgetter("_cache", "_can_compile", "add_overload")(numba.njit(lambda: None))
    attrgetter("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper")(CPUTargetOptions)
    _chosen = numba.config.CPU_FEATURES
    CPU_FEATURES = get_host_cpu_features() if _chosen is None else _chosen
    ARE_PRESENT = True
except (ImportError, AttributeError):
    CPU_FEATURES, ARE_PRESENT = "", False


def options(*, allocates: bool, is_inner: bool = False) -> dict[str, bool]:
    """Returns the compiler's options that leave out reference counts and unused entry points."""
    lean = {"_nrt": allocates, "no_cpython_wrapper": is_inner, "no_cfunc_wrapper": True}
    return lean if ARE_PRESENT else {}


def add_cache(kernel: Any) -> None:
    """Makes a kernel look in our cache before it compiles, and save its code there."""
    if ARE_PRESENT:
        kernel._cache = _Cache(kernel.py_func)
    else:
        cache.not_kept(_OTHER_VERSION)


def closed_twin(kernel: Any) -> tuple[Any, Callable[[], None]]:
    """Returns a twin that never compiles, and a function that gives it the kernel's code so far.

    The twin takes writable arrays for read-only ones at no cost, and raises TypeError for arguments
    that fit none of its code.
    """
    if not ARE_PRESENT:
        return kernel, lambda: None
    twin = numba.njit(kernel.py_func)
    twin._can_compile = False

    def update() -> None:
        with _forks.lock:
            for signature in set(kernel.overloads).difference(twin.overloads):
                twin.add_overload(kernel.overloads[signature])

    return twin, update


class _Cache:
    """What a Numba dispatcher asks of its cache. Whatever goes wrong in here, it compiles."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            if code := cache.read(self._name(signature, context)):
                context.refresh()
                return CompileResult._rebuild(context, *pickle.loads(code))
        _progress.advance("kernels compiled", 1)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            # Such code holds addresses that mean nothing to another process.
            if not result.library.has_dynamic_globals:
                cache.write(self._name(signature, result.target_context), dumps(result._reduce()))
        except Exception:
            cache.not_kept(_OTHER_VERSION)

    def _name(self, signature: Any, context: Any) -> str:
        function = self._function
        compiler = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        target = context.codegen().magic_tuple(), numba.config.BOUNDSCHECK
        variant = signature, function.__code__.co_code, compiler, target
        module = function.__module__.rpartition(".")[2]
        return cache.file_name(f"{module}.{function.__name__}", variant)
