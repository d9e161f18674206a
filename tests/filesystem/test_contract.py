"""What every kind of storage must do alike."""

import concurrent.futures
import http.client
import io
import json
import ssl
import subprocess
import sys

import pytest

from dpset_beam import Plan, Store, _filesystem, remove_users
from dpset_beam._filesystem import files
from dpset_beam._filesystem.publishing import File
from dpset_beam._release import ledger
from tests.emulators import KINDS, on
from tests.filesystem.mounts import MOUNTS
from tests.filesystem.relay import answering
from tests.support import exists, records_of, write_store

pytestmark = pytest.mark.clients

EVERY_KIND = [*KINDS, *MOUNTS, "gs-unconditional"]
everywhere = on(*EVERY_KIND)
ALL_BYTES = bytes(range(256)) + b"\r\n--\n\r"


def fill(root, *names):
    for name in names:
        _filesystem.write(f"{root}/{name}", name.encode())


@everywhere
@pytest.mark.parametrize("data", [b"", ALL_BYTES, b"\r\n", b"\x1f\x8b not gzip"], ids=len)
def test_bytes_come_back_as_they_were_written(root, data):
    path = f"{root}/a/b.gz"
    _filesystem.write(path, b"old")
    _filesystem.write(path, data)
    with _filesystem.open_read(path) as file:
        assert file.read() == _filesystem.read(path) == _filesystem.read_versioned(path)[0] == data
    assert _filesystem.size(path) == len(data)
    assert _filesystem.sizes(root) == {"a/b.gz": len(data)}


@everywhere
def test_a_large_file_arrives_whole(root):
    data = ALL_BYTES * 36_000
    _filesystem.write(f"{root}/large", memoryview(data))
    assert _filesystem.read(f"{root}/large") == data


@everywhere
def test_odd_names_are_literal(root):
    names = ["run[1]/a*", "run1/ab", "a b+c", "50%25?x#y", "day=1&é/日本"]
    fill(root, *names)
    assert _filesystem.sizes(f"{root}/run[1]") == {"a*": 9}
    for name in names:
        files.copy(f"{root}/{name}", f"{root}/{name}~")
        assert _filesystem.read(f"{root}/{name}~") == name.encode()
    files.remove_many(f"{root}/{name}~" for name in names)
    assert sorted(_filesystem.sizes(root)) == sorted(names)


@everywhere
def test_a_file_appears_only_when_it_is_complete(root):
    path = f"{root}/file"
    with files.create(path) as file:
        file.write(b"whole")
        assert not exists(path)
        file.close()
    with pytest.raises(KeyboardInterrupt), files.create(path) as file:  # noqa: PT012
        file.write(b"half")
        raise KeyboardInterrupt
    assert _filesystem.read(path) == b"whole"
    assert list(_filesystem.sizes(root)) == ["file"]


@everywhere
def test_what_is_missing_is_a_file_not_found_error(root):
    path = f"{root}/no/file"
    for call in (
        _filesystem.read,
        _filesystem.open_read,
        _filesystem.size,
        _filesystem.read_versioned,
    ):
        with pytest.raises(FileNotFoundError, match="no/file"):
            call(path)
    for call in (files.copy, files.move):
        with pytest.raises(FileNotFoundError, match="no/file"):
            call(path, f"{root}/target")
    assert not _filesystem.replace_if(path, b"new", "1 x")
    _filesystem.remove(path)
    files.remove_tree(path)
    assert _filesystem.sizes(path) == _filesystem.children(path) == _filesystem.children(root) == {}


@everywhere
def test_listings_stop_at_the_folder(root):
    fill(root, "store/a", "store/sub/b", "store/sub/deep/c", "store2/d", "store.txt")
    assert _filesystem.sizes(f"{root}/store") == {"a": 7, "sub/b": 11, "sub/deep/c": 16}
    assert _filesystem.children(f"{root}/store") == {"a": 7, "sub/": 0}
    assert _filesystem.children(root) == {"store/": 0, "store2/": 0, "store.txt": 9}
    kinds = {"": "folder", "/store": "folder", "/store/a": "file", "/stor": None}
    for name, kind in kinds.items():
        assert _filesystem.is_file(root + name) == (kind == "file")
        assert _filesystem.is_folder(root + name) == (kind == "folder")
        assert exists(root + name) == bool(kind)
    files.remove_tree(f"{root}/store")
    assert sorted(_filesystem.sizes(root)) == ["store.txt", "store2/d"]


@everywhere
def test_ranges_and_seeks_act_like_slices(root):
    path, data = f"{root}/file", b"one\ntwo\n" + ALL_BYTES
    _filesystem.write(path, data)
    for start, stop in [(0, 1), (3, 9), (5, 5), (260, 999), (len(data), 999), (998, 999)]:
        with _filesystem.open_read(path) as file:
            file.seek(start)
            assert file.read(stop - start) == data[start:stop]
    with _filesystem.open_read(path) as file:
        assert (file.readline(), file.tell(), file.read(2)) == (b"one\n", 4, b"tw")
        assert file.seek(-3, io.SEEK_END) == len(data) - 3
        assert (file.read(9), file.read(9)) == (data[-3:], b"")


@everywhere
def test_a_copy_does_not_follow_its_source(root):
    fill(root, "source", "to/target")
    files.copy(f"{root}/source", f"{root}/to/target")
    files.copy(f"{root}/source", f"{root}/to/target")
    _filesystem.write(f"{root}/source", b"changed")
    files.move(f"{root}/source", f"{root}/moved/here")
    assert _filesystem.read(f"{root}/to/target") == b"source"
    assert _filesystem.sizes(root) == {"to/target": 6, "moved/here": 7}


@on(*EVERY_KIND, "s3-md5")
def test_removal_passes_over_missing_files(root):
    fill(root, "a", "c", "kept")
    files.remove_many(f"{root}/{name}" for name in "abcc")
    assert list(_filesystem.sizes(root)) == ["kept"]


@on(*EVERY_KIND, "s3-hiding")
def test_a_conditional_write_needs_the_version_that_is_there(root):
    path = f"{root}/new/claim"
    with pytest.raises(FileNotFoundError):
        _filesystem.read_versioned(path)
    assert _filesystem.create_new(path, b"first")
    assert not _filesystem.create_new(path, b"second")
    data, version = _filesystem.read_versioned(path)
    assert data == b"first"
    assert _filesystem.replace_if(path, b"third", version)
    assert not _filesystem.replace_if(path, b"fourth", version)
    data, version = _filesystem.read_versioned(path)
    assert data == b"third"
    _filesystem.remove(path)
    assert not _filesystem.replace_if(path, b"fifth", version)
    assert _filesystem.sizes(root) == {}


@on(*KINDS, *MOUNTS)
def test_of_racing_threads_one_creates_the_file(root):
    with concurrent.futures.ThreadPoolExecutor(12) as pool:
        for path in (f"{root}/{attempt}" for attempt in range(3)):
            bids = [bytes([bid]) for bid in range(12)]
            won = list(pool.map(_filesystem.create_new, [path] * 12, bids))
            assert [bid for bid, wins in zip(bids, won, strict=True) if wins] == [
                _filesystem.read(path)
            ]


@on("local", *MOUNTS)
def test_racing_threads_lose_no_update_bar_no_reader_and_leave_no_lock(root):
    def add(mark):
        while True:
            data, version = _filesystem.read_versioned(path)
            if _filesystem.replace_if(path, data + bytes([mark]), version):
                return

    _filesystem.write(path := f"{root}/counter", b"")
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(40)))
    assert sorted(_filesystem.read(path)) == list(range(40))
    assert _filesystem.sizes(root) == {"counter": 40}


@on(*MOUNTS, "s3-md5", "s3-hiding")
def test_ledgers_stores_and_results_can_be_made_and_changed(root):
    store, records = f"{root}/store", records_of({"ada": ["tea"], "bo": ["jam"]})
    for turn in (b"first", b"second"):
        charge = ledger.account(f"{root}/ledger", 2, Plan(1), store=store).charge()
        charge.begin_publishing(store)
        write_store(store, records, partitions=2, overwrite=True)
        charge.mark_published({store: turn})
        with File(f"{root}/result").create() as file:
            file.write(turn)
    remove_users(store, ["bo"])

    assert [entry.state for entry in ledger.read(f"{root}/ledger")] == ["published"] * 2
    assert [record.user for record in Store(store)] == ["ada"]
    assert _filesystem.read(f"{root}/result") == b"second"
    assert len(_filesystem.sizes(root)) == 2 + 3 + 1


@on("s3", "gs")
def test_a_fault_of_tls_is_tried_again_and_then_blamed_on_the_network(root, relay, monkeypatch):
    data, read, faults = ALL_BYTES * 99, http.client.HTTPResponse.read, []

    def faulty(reply, *size):
        if reply.length == len(data) and faults:
            raise ssl.SSLError(faults.pop())
        return read(reply, *size)

    _filesystem.write(f"{root}/file", data)
    monkeypatch.setattr(http.client.HTTPResponse, "read", faulty)
    faults.append("bad record mac")
    assert (_filesystem.read(f"{root}/file"), faults) == (data, [])
    faults.extend(["bad record mac"] * 999)
    with pytest.raises(ConnectionError, match=r"bad record mac.*check the network"):
        _filesystem.read(f"{root}/file")


def s3_error(code):
    return f"<Error><Code>{code}</Code><Message>No.</Message></Error>"


def gcs_error(message):
    return json.dumps({"error": {"message": message}})


@pytest.mark.parametrize(
    ("root", "status", "body", "kind", "advice"),
    [
        ("s3", 400, s3_error("ExpiredToken"), PermissionError, "renew them"),
        ("gs", 401, gcs_error("Invalid Credentials"), PermissionError, "renew them"),
        ("s3", 403, s3_error("AccessDenied"), PermissionError, "requester-pays"),
        ("gs", 400, gcs_error("It is a requester pays bucket"), PermissionError, "requester-pays"),
        ("s3", 400, s3_error("AuthorizationHeaderMalformed"), ConnectionError, "the region"),
    ],
    indirect=["root"],
    ids=["expired", "unknown", "denied", "requester pays", "wrong region"],
)
def test_a_refusal_gets_advice_that_fits(root, status, body, kind, advice, monkeypatch):
    reads = (_filesystem.read, _filesystem.read_versioned, _filesystem.open_read, _filesystem.find)
    writes = (_filesystem.remove, lambda path: _filesystem.create_new(path, b"x"))
    with answering(root[:2], lambda method: (status, body), monkeypatch):
        for use in (*reads, *writes):
            with pytest.raises(kind, match=advice) as raised:
                use(f"{root}/file")
            assert "network" not in str(raised.value)


@on("s3")
def test_a_server_without_conditional_writes_is_told_apart_from_the_network(root, monkeypatch):
    replies = {"HEAD": (404, ""), "PUT": (501, s3_error("NotImplemented"))}
    with (
        answering("s3", replies.get, monkeypatch),
        pytest.raises(ConnectionError, match="need conditional writes"),
    ):
        _filesystem.create_new(f"{root}/file", b"x")


COUNTER = """
import sys
from dpset_beam import _filesystem
path, name = sys.argv[1:]
_filesystem.read(path)
print(flush=True), input()
for _ in range(15):
    while True:
        data, version = _filesystem.read_versioned(path)
        if _filesystem.replace_if(path, data + name.encode(), version):
            break
"""


@pytest.mark.slow
def test_racing_processes_lose_no_update(root):
    path = f"{root}/counter"
    _filesystem.write(path, b"")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    racers = [subprocess.Popen([sys.executable, "-c", COUNTER, path, n], **pipes) for n in "ab"]
    for racer in racers:
        racer.stdout.readline()
    with concurrent.futures.ThreadPoolExecutor() as pool:
        list(pool.map(lambda racer: racer.communicate(b"\n"), racers))
    assert sorted(_filesystem.read(path)) == sorted(b"ab" * 15)


TREE = [
    "logs/day=1/a.csv",
    "logs/day=2/_SUCCESS",
    "logs/day=2/b.csv",
    "logs/other/c.csv",
    "run1/e.csv",
    "run[1]/d.csv",
    "tree/_tmp/hidden.csv",
    "tree/sub/deep/low.csv",
    "tree/sub/mid.txt",
    "tree/top.csv",
    "treetop.csv",
]
GLOBS = {
    "": "a b c e d low mid top treetop",
    "/tree": "low mid top",
    "/tree/*": "low mid top",
    "/tree/**": "low mid top",
    "/tree/*.csv": "top",
    "/tree/**/*.csv": "low top",
    "/**/deep": "low",
    "/**/**/low.csv": "low",
    "/*/*/[a-b].cs?": "a b",
    "/logs/day=*": "a b",
    "/logs/day=[!1]/*": "b",
    "/logs/*/_*": "_SUCCESS",
    "/*/_tmp": "hidden",
    "/tree/_tmp/*.csv": "hidden",
    "/run[1]": "d",
    "/run[1]/*.csv": "d",
    "/run[0-9]": "e",
    "/tree*": "low mid top treetop",
    "/tree/top.csv": "top",
    "/tree/top": "",
    "/TREE/*.CSV": "",
    "/none/**/*": "",
}


@everywhere
def test_globs_mean_the_same(root):
    fill(root, *TREE)
    by_stem = {name.rpartition("/")[2].partition(".")[0]: name for name in TREE}
    for glob, stems in GLOBS.items():
        expected = [(f"{root}/{by_stem[stem]}", len(by_stem[stem])) for stem in stems.split()]
        found = _filesystem.find(root + glob, lambda name: not name.startswith("_"))
        assert list(found.items()) == expected, glob
