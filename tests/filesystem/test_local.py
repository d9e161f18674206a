"""What only the local disk has: modes, links, locks, and processes that die."""

import concurrent.futures
import errno
import fcntl
import itertools
import ntpath
import os
import subprocess
import sys
import types

import pytest

from dpset_beam import InputError, Store, _filesystem, read_key, remove_users
from dpset_beam._filesystem import files, local
from dpset_beam._ids import secret_keys
from dpset_beam._ids.secret_keys import create_key_file
from dpset_beam._store.directory import has_leftovers, stray_files
from dpset_beam._warnings import strictly
from tests.emulators import on
from tests.filesystem import mounts
from tests.support import KEY, records_of, write_store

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


def test_a_fault_of_the_disk_is_not_taken_for_a_lack_of_links(tmp_path, monkeypatch):
    """A rival whose link works takes no lock, so a rename could replace its file."""
    mounts.refuse(monkeypatch, "link", errno.EIO)
    with pytest.raises(OSError, match="Input/output"):
        _filesystem.create_new(str(tmp_path / "file"), b"")


def test_a_refused_chmod_never_opens_a_file_to_more_people(tmp_path, monkeypatch):
    (path := tmp_path / "file").touch(mode=0o600)
    mounts.fix_modes(monkeypatch)
    with pytest.raises(PermissionError):
        _filesystem.write(str(path), b"new")
    assert _filesystem.sizes(str(tmp_path)) == {"file": 0}


@on("local", "smb")
def test_a_key_that_others_can_read_gets_a_warning(root, caplog, request):
    create_key_file(f"{root}/key", KEY)
    assert read_key(f"{root}/key") == KEY
    is_open = request.node.callspec.params["root"] == "smb"
    assert ("others may be able to read" in caplog.text) == is_open


@on("smb")
def test_on_windows_a_keys_mode_is_not_taken_for_its_permissions(root, caplog, monkeypatch):
    monkeypatch.setattr(secret_keys, "sys", types.SimpleNamespace(platform="win32"))
    with strictly(True):
        create_key_file(f"{root}/key", KEY)
    assert "the permissions of its folder" in caplog.text


def test_a_writer_waits_for_one_of_the_last_release_which_locks_the_file_itself(tmp_path):
    _filesystem.write(path := str(tmp_path / "file"), b"first")
    version = _filesystem.read_versioned(path)[1]
    with concurrent.futures.ThreadPoolExecutor() as pool, open(path) as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        ours = pool.submit(_filesystem.replace_if, path, b"ours", version)
        assert not concurrent.futures.wait([ours], timeout=0.2).done
        _filesystem.write(path, b"theirs")
    assert not ours.result()
    assert _filesystem.sizes(str(tmp_path)) == {"file": len(b"theirs")}


@on("local", "smb")
@pytest.mark.parametrize("is_stale", [False, True])
def test_the_lock_of_a_killed_job_is_a_leftover_that_an_erasure_removes(root, is_stale):
    store = write_store(f"{root}/store", records_of({"ada": ["tea"]}))
    manifest = f"{store}/_manifest.json"
    version = "stale" if is_stale else _filesystem.read_versioned(manifest)[1]
    with pytest.MonkeyPatch.context() as patch:
        _filesystem.write(partial := f"{store}/.{'0' * 32}.partial", b"new")
        with local._locked(manifest, version, partial):
            os.remove(partial)
            mounts.refuse(patch, "remove", errno.EIO)

    assert (has_leftovers(store), stray_files(store), len(Store(store))) == (True, [], 1)
    remove_users(store, ["nobody"])
    assert (has_leftovers(store), len(os.listdir(store))) == (False, 2)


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


def test_where_readers_bar_a_change_it_waits_for_a_gap(tmp_path, monkeypatch):
    """Windows refuses to replace a file that is open. Here two refusals stand in for it."""
    path, refusals, replace = str(tmp_path / "file"), [PermissionError()] * 2, os.replace
    files.write(path, b"old")

    def barred(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", barred)
    monkeypatch.setattr(local, "_TRIES_WHILE_OPEN", 2)
    assert files.replace_if(path, b"new", files.version(path))
    assert (files.read(path), refusals) == (b"new", [])
