"""The cache of compiled kernels when it is damaged, full or read-only, and when Numba changes."""

import logging
import os
import random
import subprocess
import sys

import numpy as np
import pytest

from dpset_beam import _progress
from dpset_beam._cli import main
from dpset_beam._kernels import cache, jit, numba_internals
from tests.support import ROOT


def total(values):
    result = 0
    for value in values:
        result += value
    return result


def size(values):
    return len(values)


def compiles(function=total):
    """Runs a kernel as a new process would, and says whether it had to be compiled."""
    before = _progress.tallies()["kernels compiled"]
    assert jit.lean_kernel(function)(np.arange(10)) == function(range(10))
    return _progress.tallies()["kernels compiled"] > before


@pytest.fixture
def folder(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(cache, "_folders", cache._folders.__wrapped__)
    monkeypatch.setattr(cache, "_notices", set())
    caplog.set_level(logging.WARNING)
    return tmp_path / "cache" / "dpset-beam"


def test_no_flipped_bit_is_ever_loaded(folder, caplog):
    assert [compiles(), compiles()] == [True, False]
    (file,) = folder.iterdir()
    sound = file.read_bytes()
    assert cache.read(file.name)
    for bit in random.Random(0).sample(range(8 * len(sound)), 50):
        flipped = bytearray(sound)
        flipped[bit // 8] ^= 1 << bit % 8
        file.write_bytes(flipped)
        assert cache.read(file.name) is None
    assert [compiles(), compiles()] == [True, False]
    assert len(caplog.messages) == 1


@pytest.mark.parametrize("damage", ["emptied", "truncated", "swapped"])
def test_damaged_files_are_mended_with_one_notice(folder, caplog, damage):
    assert [compiles(total), compiles(size)] == [True, True]
    files = list(folder.iterdir())
    contents = [file.read_bytes() for file in files]
    for file, own, other in zip(files, contents, reversed(contents), strict=True):
        file.write_bytes({"emptied": b"", "truncated": own[:-1], "swapped": other}[damage])
    assert [compiles(kernel) for kernel in (total, size) * 2] == [True, True, False, False]
    assert caplog.messages == [f"the compiled code in {folder} is damaged; compiling it again"]


def test_a_read_only_cache_is_used_and_the_users_own_takes_the_rest(folder, monkeypatch, caplog):
    assert compiles(total)
    (file,) = folder.iterdir()
    # Root may write anywhere. tests/runners/test_start_up.py gives that right up.
    is_writable = cache._is_writable
    monkeypatch.setattr(cache, "_is_writable", lambda path: path != folder and is_writable(path))
    assert [compiles(total), compiles(size), compiles(size)] == [False, True, False]
    file.write_bytes(b"")
    assert [compiles(total), compiles(total)] == [True, False]
    assert (list(folder.iterdir()), file.read_bytes()) == ([file], b"")
    assert len(caplog.messages) == 1


def test_a_full_disk_costs_one_notice_and_fails_only_the_warm_up(folder, caplog, capsys):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        assert [compiles(total), compiles(size)] == [True, True]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(folder.iterdir())
    (notice,) = caplog.messages
    assert "NUMBA_CACHE_DIR" in notice
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dpset_beam._records.warm_up.compile_kernels", lambda: None)
        assert main(["warm-up"]) == 1
    assert "no folder can keep" in capsys.readouterr().err


def test_the_installed_numba_has_every_name():
    assert numba_internals.ARE_PRESENT


@pytest.mark.parametrize("name", ["_rebuild", "_reduce"])
def test_a_kernel_compiles_if_numba_cannot_load_or_save_it(folder, monkeypatch, name):
    monkeypatch.delattr(numba_internals.CompileResult, name)
    assert [compiles(), compiles()] == [True, True]


WITHOUT_A_NAME = """
import numba.core.serialize
dumps = numba.core.serialize.dumps
del numba.core.serialize.dumps
from dpset_beam._kernels import known_answers, numba_internals
numba.core.serialize.dumps = dumps
assert not numba_internals.ARE_PRESENT
known_answers.check()
"""


@pytest.mark.slow
def test_without_a_private_name_the_kernels_compile_plainly(tmp_path):
    command = [sys.executable, "-c", WITHOUT_A_NAME]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("install a version of Numba before") == 1
    assert not list(tmp_path.rglob("*.kernel"))
