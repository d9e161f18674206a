"""Spares the `dpset` process the imports that it has no use for: a third of its start-up."""

import argparse
import contextlib
import importlib
import importlib.abc
import sys
from collections.abc import Iterator
from typing import Any

from dpset_beam._beam_internals import CLOUD_MODULES

# Beam and Arrow import pandas if they can, and Numba SciPy's linear algebra.
_NEVER_USED = ("pandas", "scipy.linalg")


@contextlib.contextmanager
def lean_imports(args: argparse.Namespace) -> Iterator[None]:
    """Only for a process of our own. Any Beam option leaves Beam whole."""
    with _hidden(*_NEVER_USED):
        if getattr(args, "runner_option", None) == [] and not args.beam_flags:
            with _hidden(*CLOUD_MODULES):
                importlib.import_module("apache_beam")
        yield


@contextlib.contextmanager
def _hidden(*names: str) -> Iterator[None]:
    class Absent(importlib.abc.MetaPathFinder):
        def find_spec(self, name: str, *_: Any, **__: Any) -> None:
            if name in names:
                raise ModuleNotFoundError(f"dpset does not load {name}", name=name)

    sys.meta_path.insert(0, finder := Absent())
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
