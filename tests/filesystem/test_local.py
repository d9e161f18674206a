"""What only the local disk has: modes, links, locks, and processes that die."""

import errno
import itertools
import ntpath
import os
import subprocess
import sys

import pytest

from dpset_beam import InputError, _filesystem
from dpset_beam._filesystem import files

# Dies just before its nth call to the system that Python reports, so also with the lock held.
DYING = """
import itertools, os, sys
from dpset_beam import _filesystem
import fcntl
path, point, calls = sys.argv[1], int(sys.argv[2]), itertools.count()
def die(event, _):
    if event.startswith(("open", "os.", "fcntl.")) and next(calls) == point:
        os._exit(9)
sys.addaudithook(die)
_filesystem.create_new(path, b"first")
_filesystem.replace_if(path, b"second", _filesystem.read_versioned(path)[1])
"""


def test_a_process_that_dies_at_any_point_tears_no_file_and_blocks_nobody(tmp_path):
    found = set()
    for point in itertools.count():
        path = str(tmp_path / str(point) / "file")
        status = subprocess.run([sys.executable, "-c", DYING, path, str(point)]).returncode
        assert status in (0, 9)
        _filesystem.create_new(path, b"ours")
        data, version = _filesystem.read_versioned(path)
        found.add(data)
        assert _filesystem.replace_if(path, b"next", version)
        assert all(
            _filesystem.is_partial(n) or n == "file" for n in os.listdir(tmp_path / str(point))
        )
        if status == 0:
            break
    assert found == {b"ours", b"first", b"second"}


def test_a_file_keeps_its_mode_unless_it_is_private(tmp_path):
    path = tmp_path / "file"
    path.touch()
    path.chmod(0o640)
    _filesystem.write(str(path), b"new")
    assert path.stat().st_mode & 0o777 == 0o640
    _filesystem.write(str(path), b"newer", private=True)
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_copy_is_a_hard_link(tmp_path):
    (tmp_path / "source").touch()
    files.copy(str(tmp_path / "source"), str(tmp_path / "target"))
    assert (tmp_path / "target").samefile(tmp_path / "source")


def test_a_disk_without_hard_links_works_too(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    source, target = str(tmp_path / "source"), str(tmp_path / "target")
    assert [_filesystem.create_new(source, data) for data in (b"one", b"two")] == [True, False]
    files.copy(source, target)
    assert _filesystem.read(target) == b"one"
    assert sorted(os.listdir(tmp_path)) == ["source", "target"]


def test_a_move_across_devices_arrives_whole(tmp_path, monkeypatch):
    replace = os.replace

    def within_a_folder_only(source, target):
        if os.path.dirname(source) != os.path.dirname(target):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        replace(source, target)

    monkeypatch.setattr(os, "replace", within_a_folder_only)
    (tmp_path / "source").write_bytes(b"data")
    files.move(str(tmp_path / "source"), str(tmp_path / "there" / "target"))
    assert _filesystem.sizes(str(tmp_path)) == {"there/target": 4}


def test_globs_follow_links_but_not_in_circles(tmp_path):
    for name in "ab":
        _filesystem.write(str(tmp_path / name / f"{name}.csv"), b"")
    (tmp_path / "a" / "to-b").symlink_to(tmp_path / "b")
    (tmp_path / "b" / "to-a").symlink_to(tmp_path / "a")
    expected = [str(tmp_path / "a" / name) for name in ("a.csv", "to-b/b.csv")]
    assert list(_filesystem.find(f"{tmp_path}/a")) == expected
    assert list(_filesystem.find(f"{tmp_path}/a/**/*.csv")) == expected


@pytest.mark.parametrize("make", [os.mkfifo, lambda path: os.symlink("nowhere", path)])
def test_what_cannot_be_read_as_a_file_is_not_passed_over(tmp_path, make):
    make(tmp_path / "odd.csv")
    for glob in ("", "/*.csv", "/odd.csv"):
        with pytest.raises(InputError, match=r"odd\.csv is a pipe, a device or a broken link"):
            _filesystem.find(f"{tmp_path}{glob}")
    assert _filesystem.find(f"{tmp_path}/*.txt") == {}


@pytest.mark.parametrize("glob", [r"Q:\logs\*.csv", r"\\?\Q:\logs\*.csv", r"Q:\logs"])
def test_a_glob_on_a_missing_windows_drive_ends(glob, monkeypatch):
    monkeypatch.setattr(os.path, "split", ntpath.split)
    assert _filesystem.find(glob) == {}
