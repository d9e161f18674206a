"""What a write leaves when it fails, and what it will not write over."""

import errno
import itertools
import os
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dpset_beam import DpsetError, Plan, RecordError, Store, StoreError, _filesystem, encode_table
from dpset_beam._filesystem import files, publishing
from dpset_beam._filesystem.publishing import MARKER
from dpset_beam._records.record_format import Records, serialized
from dpset_beam._release.output import Output
from dpset_beam._store import export
from dpset_beam._store.directory import StoreFolder, stray_files
from tests.emulators import on
from tests.support import (
    KEY,
    begin_store,
    files_of,
    meanwhile,
    records_of,
    stage_store,
    write_store,
)


class Killed(BaseException):
    pass


@pytest.fixture(scope="module")
def old():
    return records_of({user: ["old"] for user in range(20)})


@pytest.fixture(scope="module")
def new():
    return records_of({user: ["new"] for user in range(10, 40)})


def by_user(records):
    return sorted(records, key=lambda record: int(record.user))


def contents(directory):
    try:
        return by_user(Store(directory))
    except StoreError:
        return None


def stopped_at(step, fault, action):
    """Whether the action finished when its file operations fail from the given one on."""
    steps = itertools.count()

    def failing(operation):
        def attempt(*arguments, **options):
            if next(steps) >= step:
                raise fault
            return operation(*arguments, **options)

        return attempt

    with pytest.MonkeyPatch.context() as patch:
        for name in ("fsync", "replace", "link", *["remove"] * (fault is Killed)):
            patch.setattr(os, name, failing(getattr(os, name)))
        try:
            action()
        except (Killed, OSError, StoreError):
            return False
    return True


@pytest.mark.parametrize("fault", [Killed, OSError(errno.ENOSPC, "No space left on device")])
@pytest.mark.parametrize("replacing", [False, True])
@pytest.mark.slow
def test_a_write_stopped_at_any_point_leaves_one_whole_store_or_none(
    tmp_path, old, new, fault, replacing
):
    before, seen = old if replacing else None, []
    for step in itertools.count():
        store = tmp_path / str(step)
        if replacing:
            write_store(store, old, partitions=2)
        finished = stopped_at(step, fault, lambda s=store: write_store(s, new, 3, overwrite=True))
        seen.append(contents(store))
        assert seen[-1] in (before, new)
        try:
            plain_count = len(pq.read_table(store))
        except (pa.ArrowInvalid, FileNotFoundError):
            pass
        else:
            assert plain_count == len(seen[-1] or [])

        write_store(store, old, overwrite=True)
        assert contents(store) == old
        assert len(files_of(store)) == 2
        if finished:
            break
    assert step >= 10
    assert (seen[0], seen[-1]) == (before, new)
    assert not list(tmp_path.glob(".*"))


def test_a_commit_can_be_repeated_from_any_point(tmp_path, old, new):
    for step in itertools.count():
        store = write_store(tmp_path / str(step), old)
        writer = begin_store(store, overwrite=True)
        staged = stage_store(writer, new, 4)[:3]

        def commit(writer=writer, staged=staged):
            writer.commit(4, staged)

        finished = stopped_at(step, Killed, commit)
        commit()
        assert len(contents(store)) == sum(part.records for part in staged)
        assert len([name for name in files_of(store) if not _filesystem.is_partial(name)]) == 5
        if finished:
            break


def test_a_job_that_stalls_before_its_manifest_deletes_nothing_newer(root, old, new, monkeypatch):
    store = write_store(f"{root}/store", old)
    with (
        meanwhile(monkeypatch, "replace_if", lambda: write_store(store, new, 2, overwrite=True)),
        pytest.raises(StoreError, match="another job"),
    ):
        write_store(store, old, overwrite=True)
    assert contents(store) == new
    assert len(_filesystem.sizes(root)) == 3


def test_of_two_jobs_the_first_to_commit_is_kept(tmp_path, old, new):
    writer = begin_store(store := tmp_path / "store")
    staged = stage_store(writer, new, 1)
    write_store(store, old)
    with pytest.raises(StoreError, match="another job"):
        writer.commit(1, staged)
    assert contents(store) == old


def test_workers_that_share_no_disk_put_nothing_in_the_store(tmp_path, new):
    writer = begin_store(tmp_path / "store")
    staged = stage_store(writer, new, 2)
    os.remove(staged[1].file.path)
    with pytest.raises(StoreError, match="do not share a file system"):
        writer.commit(2, staged)
    assert not list(tmp_path.iterdir())


def test_a_repeated_bundle_is_never_inside_the_store(tmp_path, old, new):
    writer = begin_store(store := tmp_path / "store")
    stage_store(writer, old, 2)
    assert not store.exists()
    writer.commit(2, stage_store(writer, new, 2))
    assert contents(store) == new
    assert [path.name for path in tmp_path.iterdir()] == ["store"]


def confine(monkeypatch, prefix):
    """Refuses what lies outside a prefix, as an access policy does. The emulators have none."""

    def confined(operation):
        def attempt(path, *arguments, **options):
            if not f"{path}/".startswith(prefix):
                raise PermissionError(errno.EACCES, "access was refused", path)
            return operation(path, *arguments, **options)

        return attempt

    for name in ("create", "children", "sizes", "remove_tree", "is_folder"):
        monkeypatch.setattr(files, name, confined(getattr(files, name)))


@on("s3", "gs")
@pytest.mark.parametrize("where", ["", "/confined"], ids=["a bucket's top", "a prefix"])
def test_what_must_wait_inside_the_store_is_sealed(root, old, new, where, monkeypatch):
    confine(monkeypatch, f"{(store := root + where)}/")
    writer = begin_store(store)
    (dropped,) = stage_store(writer, old, 1)
    assert dropped.file.path.startswith(f"{store}/.staging/")
    waiting, plain = _filesystem.read(dropped.file.path), dropped.file.read()
    assert not any(plain[at : at + 8] in waiting for at in range(len(plain) - 8))
    assert stray_files(store) == []
    writer.commit(2, stage_store(writer, new, 2))
    assert contents(store) == new
    assert len(_filesystem.sizes(root)) == 3


def test_staging_follows_a_link_to_the_store(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "disk" / "store")
    assert StoreFolder(f"{tmp_path}/link").staging_roots[0] == f"{tmp_path}/disk/.store.staging"


def test_a_disk_without_hard_links(tmp_path, old, new, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    store = write_store(tmp_path / "store", old)
    assert contents(write_store(store, new, overwrite=True)) == new
    assert len(files_of(tmp_path)) == 2


def test_writing_over_needs_overwrite_and_says_why(tmp_path, old, new):
    store = write_store(tmp_path / "store", old)
    with pytest.raises(StoreError, match=r"spends epsilon again.*overwrite=True"):
        write_store(store, new)
    with pytest.raises(StoreError, match="is a file"):
        write_store(store / "_manifest.json", old, overwrite=True)
    assert contents(store) == old


def put(path, content="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content)


@pytest.mark.parametrize("beside", ["nothing", "a store", "a marker", "a damaged manifest"])
def test_a_look_alike_is_never_deleted(tmp_path, old, beside):
    store = tmp_path / "store"
    if beside == "a store":
        write_store(store, old)
    elif beside != "nothing":
        put(store / (MARKER if beside == "a marker" else "_manifest.json"), "{")
    store.mkdir(exist_ok=True)
    pq.write_table(pa.table({"user": [1], "item": [2]}), store / "part-20261218-00000.parquet")
    before = files_of(tmp_path)
    with pytest.raises(StoreError, match=r"part-20261218-00000\.parquet, which is not part"):
        write_store(store, old, overwrite=True)
    assert files_of(tmp_path) == before


@pytest.mark.parametrize(
    "name", ["thesis.txt", "_raw/log.csv", "_r.jsonl", ".key", ".staging/log", "_raw/_SUCCESS"]
)
def test_a_store_is_not_written_around_a_file_that_may_be_private(tmp_path, old, name):
    store = write_store(tmp_path / "store", old)
    put(store / name)
    before = files_of(tmp_path)
    assert stray_files(str(store)) == [name]
    for mode in ("overwrite", "append"):
        with pytest.raises(StoreError, match=f"holds {name}, which is not part"):
            encode_table(pa.table({"user": ["u"], "item": ["a"]}), Plan(3), store, **{mode: True})
    assert files_of(tmp_path) == before


def test_another_tools_manifest_is_not_written_over(tmp_path, old):
    put(tmp_path / "_manifest.json", '{"entries": []}')
    with pytest.raises(StoreError, match=r"holds _manifest\.json"):
        write_store(tmp_path, old, overwrite=True)


def test_markers_are_passed_over_and_notes_get_a_warning(tmp_path, old, new, caplog):
    store = write_store(tmp_path / "store", old)
    for name in "_SUCCESS", ".DS_Store":
        put(store / name)
    write_store(store, new, overwrite=True)
    assert (stray_files(str(store)), caplog.text) == ([], "")
    put(store / "_notes")
    write_store(store, new, overwrite=True)
    assert "_notes is not part of the store" in caplog.text
    own = ["_manifest.json", "part-3-00000.parquet"]
    assert set(files_of(store)) == {"_SUCCESS", ".DS_Store", "_notes", *own}


def test_a_damaged_store_can_be_written_over(tmp_path, old, new):
    store = write_store(tmp_path / "store", old)
    (store / "_manifest.json").write_text("{")
    assert contents(write_store(store, new, overwrite=True)) == new
    assert len(files_of(store)) == 2


def test_what_the_first_release_left_in_a_crash_is_passed_over_and_removed(tmp_path, old, new):
    store = write_store(tmp_path / "store", old)
    shutil.copy(store / "part-1-00000.parquet", store / "part-2-00000.parquet")
    put(store / MARKER)
    put(tmp_path / ".store.staging" / ("0f" * 16))
    assert contents(store) == old
    write_store(store, new, overwrite=True)
    assert sorted(files_of(tmp_path)) == ["store/_manifest.json", "store/part-3-00000.parquet"]


def test_a_forged_claim_gets_no_other_file_deleted(tmp_path, old):
    store = write_store(tmp_path / "store", old)
    put(tmp_path / "thesis")
    put(store / "_notes")
    put(store / ".dpset-claim-1", '{"base": "", "result": "", "replaces": ["../thesis", "_notes"]}')
    write_store(store, old, overwrite=True)
    assert {"thesis", "store/_notes"} <= files_of(tmp_path).keys()


def test_the_check_for_a_dry_run_changes_nothing(tmp_path):
    Output(f"{tmp_path}/new/store").check([])
    publishing.File(f"{tmp_path}/new/export").check()
    assert not list(tmp_path.iterdir())
    with pytest.raises(DpsetError, match="is empty"):
        encode_table(pa.table({"user": ["u"], "item": ["a"]}), Plan(3), "")


def test_records_that_cannot_share_a_store(tmp_path, old):
    with pytest.raises(RecordError, match="'3' has more than one record"):
        write_store(tmp_path / "twice", [*old, old[3]])
    with pytest.raises(StoreError, match="different master keys"):
        write_store(tmp_path / "keys", [*old, *records_of({"ada": []}, key=KEY)])
    assert contents(tmp_path / "twice") is contents(tmp_path / "keys") is None


def test_an_export_keeps_a_files_mode_and_refuses_a_pipe(tmp_path, old):
    (path := tmp_path / "export").touch(0o600)
    export.write([Records.parse(serialized(old))], str(path), "delimited")
    assert (path.stat().st_mode & 0o777, os.listdir(tmp_path)) == (0o600, ["export"])
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(DpsetError, match="a pipe or a device"):
        export.write([], str(pipe), "delimited")
    assert pipe.is_fifo()


@pytest.mark.parametrize("repeated", [0, 7, 19])
def test_a_user_who_comes_again_much_later_in_an_export(tmp_path, old, monkeypatch, repeated):
    monkeypatch.setattr(export, "_BATCH_BYTES", 1)
    path = str(tmp_path / "export")
    export.write([Records.parse(serialized([*old, old[repeated]]))], path, "delimited")
    batches = export.read(path)
    assert sum(map(len, itertools.islice(batches, 20))) == 20
    with pytest.raises(RecordError, match=f"'{repeated}' has more than one record"):
        next(batches)
