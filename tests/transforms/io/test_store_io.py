import json

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.transforms import window

from dpset_beam import (
    DecodeQueries,
    DpsetError,
    EncodeSets,
    Plan,
    ReadEncodings,
    RecordError,
    SetTooLargeError,
    Store,
    StoreError,
    WriteEncodings,
    _filesystem,
    decode,
)
from dpset_beam._ids import hashing
from dpset_beam._records.record_format import Records, serialized
from dpset_beam._store import export, partition, partition_counts
from dpset_beam._store.directory import open_manifest
from dpset_beam._transforms.batching import record_batches
from dpset_beam._transforms.graph import context
from dpset_beam._transforms.io.remove_users import RemoveUsers
from tests.emulators import on
from tests.support import (
    KEY,
    SURE,
    begin_store,
    files_of,
    pipeline,
    records_of,
    run,
    stage_store,
    write_store,
)


@pytest.fixture(scope="module")
def records():
    return records_of({f"{user:03}": range(user) for user in range(200)})


@pytest.fixture
def small_partitions(monkeypatch):
    monkeypatch.setattr(
        record_batches,
        "store_partitions",
        lambda size: partition_counts.store_partitions(size * 600),
    )


def read(path):
    return sorted(run(lambda p: p | ReadEncodings(path))[0], key=lambda record: record.user)


@pytest.mark.usefixtures("small_partitions")
def test_records_in_any_form_come_back_the_same(tmp_path, records):
    data = [record.SerializeToString() for record in records]
    forms = [*records[:50], *data[50:100], pa.table({"encoding": data[100:]})]
    paths, counters = run(lambda p: p | beam.Create(forms) | WriteEncodings(tmp_path / "store"))
    assert (paths, counters["records_written"]) == ([str(tmp_path / "store")], 200)
    assert len(files_of(tmp_path)) > 3
    assert read(tmp_path / "store") == records


def test_no_records_make_an_empty_store_and_a_warning(tmp_path, caplog):
    run(lambda p: p | beam.Create([]) | WriteEncodings(tmp_path / "store"))
    assert "holds no users" in caplog.text
    assert read(tmp_path / "store") == []
    assert pq.read_table(tmp_path / "store").column_names == ["user", "encoding"]
    assert Store(tmp_path / "store").decode(["ada"], ["a"]).to_pylist() == [None]


@on("s3", "gs")
def test_object_stores(records, root):
    _filesystem.write(f"{root}/store2/other", b"")
    for overwrite in (False, True):
        write = WriteEncodings(f"{root}/store/", overwrite=overwrite)
        run(lambda p, write=write: p | beam.Create(records) | write)
    names = ["store/_manifest.json", "store/part-2-00000.parquet", "store2/other"]
    assert sorted(_filesystem.sizes(root)) == names
    assert read(f"{root}/store") == records
    answers, _ = run(lambda p: p | beam.Create([("007", 6)]) | DecodeQueries(f"{root}/store"))
    assert answers == [("007", 6, True)]
    with pytest.raises(StoreError, match="overwrite=True"):
        run(lambda p: p | beam.Create(records) | WriteEncodings(f"{root}/store"))


@pytest.mark.parametrize("flag", ["--runtime_type_check", "--direct_runner_bundle_repeat=1"])
@pytest.mark.slow
def test_options_that_change_how_steps_run(tmp_path, flag):
    def apply(elements, transform):
        return run(lambda p: p | beam.Create(elements) | transform, lambda: pipeline(flag))[0]

    store = write_store(tmp_path / "store", records_of({"old": []}))
    apply([("a", 1), ("b", 1)], EncodeSets(SURE) | WriteEncodings(store, overwrite=True))
    apply([("b", 2), ("c", 1)], EncodeSets(SURE) | WriteEncodings(store, append=True))
    assert set(apply([pa.array(["a", "old"])], RemoveUsers(str(store)))) == {(1, 1)}
    assert Store(store).decode(["a", "b", "c"], [1] * 3).to_pylist() == [None, True, True]
    assert len(files_of(tmp_path)) == 2


@on("local", "s3")
@pytest.mark.slow
def test_an_append_splits_partitions_and_an_erasure_follows(root, records, monkeypatch):
    monkeypatch.setattr(partition_counts, "_pieces", lambda total, *_: total // 4000)
    store = write_store(f"{root}/store", records[:100], partitions=3)
    again = records_of({record.user: ["other"] for record in records[90:100]})
    write = WriteEncodings(store, append=True)
    _, counters = run(lambda p: p | beam.Create([*again, *records[100:]]) | write)
    assert (counters["records_written"], counters["users_passed_over"]) == (100, 10)
    assert len(open_manifest(store).partitions) in (6, 12)
    assert read(store) == records

    users = [pa.array(["000", "000", "nobody"]), pa.array(["001", "002"]), pa.array([100])]
    removals, counters = run(lambda p: p | beam.Create(users) | RemoveUsers(store))
    assert removals == [(counters["users_removed"], counters["users_not_found"])] == [(4, 1)]
    assert read(store) == records[3:100] + records[101:]


@pytest.mark.parametrize("rows", [[("ada", "a")], []])
@pytest.mark.slow
def test_a_gate_that_raises_stops_the_release_before_anything_is_written(tmp_path, rows):
    def check(share):
        if share > 0.5:
            raise DpsetError("too many rows were rejected")

    def release(p, share):
        gate = p | "Share" >> beam.Create([share]) | beam.Map(check)
        write = WriteEncodings(tmp_path / "store", wait_for=[gate])
        return p | beam.Create(rows) | EncodeSets(SURE) | write

    with pytest.raises(DpsetError, match="too many rows"):
        run(lambda p: release(p, 0.9))
    assert not list(tmp_path.iterdir())
    run(lambda p: release(p, 0.1))
    assert len(Store(tmp_path / "store")) == len(rows)


def test_a_failed_jobs_staging_is_discarded_and_no_other(tmp_path, records, repeats):
    other = begin_store(tmp_path / "store")
    parts = stage_store(other, records, 1)
    p = pipeline()
    mixed = [*records, *records_of({"ada": []}, key=KEY)]
    _ = p | beam.Create(mixed) | WriteEncodings(tmp_path / "store")
    with pytest.raises(StoreError, match="different master keys"):
        p.run()
    assert len(files_of(tmp_path)) == 2 + repeats
    context.of(p).discard_staged()
    assert [str(tmp_path / name) for name in files_of(tmp_path)] == [parts[0].file.path]


def test_a_copy_of_a_store_says_how_its_records_were_made(tmp_path):
    encode = EncodeSets(Plan(1, max_items=2, truncate=True))
    run(lambda p: p | beam.Create([("ada", "a")]) | encode | WriteEncodings(tmp_path / "store"))
    run(lambda p: p | ReadEncodings(tmp_path / "store") | WriteEncodings(tmp_path / "copy"))
    (release,) = open_manifest(str(tmp_path / "copy")).releases
    assert (release.ids, release.max_items, release.truncate) == ("exact", 2, True)


def test_a_failed_job_leaves_the_older_store_whole(tmp_path, records):
    store = write_store(tmp_path / "store", records)
    before, rows = files_of(store), [(user, item) for user in range(50) for item in range(user % 4)]
    with pytest.raises(SetTooLargeError):
        run(
            lambda p: (
                p
                | beam.Create(rows)
                | EncodeSets(Plan(1, max_items=2))
                | WriteEncodings(store, overwrite=True)
            )
        )
    with pytest.raises(RecordError, match="checksum"):
        run(
            lambda p: (
                p | beam.Create([*records, b"\x08\x01"]) | WriteEncodings(store, overwrite=True)
            )
        )
    with pytest.raises(StoreError, match="overwrite=True"):
        pipeline() | beam.Create(records) | WriteEncodings(store)
    assert files_of(store) == before


def test_a_job_that_starts_over_does_not_publish_twice(tmp_path):
    p = pipeline()
    records = p | beam.Create([("ada", "a")]) | EncodeSets(SURE)
    _ = records | WriteEncodings(tmp_path / "store", overwrite=True)
    p.run()
    first = files_of(tmp_path / "store")
    with pytest.raises(StoreError, match="spend epsilon again"):
        p.run()
    assert files_of(tmp_path / "store") == first


def test_windowed_records_are_refused(tmp_path, records):
    windowed = pipeline() | beam.Create(records) | beam.WindowInto(window.FixedWindows(10))
    with pytest.raises(DpsetError, match="one record a user"):
        windowed | WriteEncodings(tmp_path / "store")


@pytest.mark.parametrize("file_format", ["delimited", "tfrecord"])
@pytest.mark.slow
def test_exports_are_read_back_and_refused_when_cut(tmp_path, records, file_format):
    path = tmp_path / "export"
    export.write([Records.parse(serialized(records))], str(path), file_format)
    assert read(path) == records
    whole = path.read_bytes()
    path.write_bytes(whole * 2)
    with pytest.raises(RecordError, match="more than one record"):
        read(path)
    path.write_bytes(whole[:-1])
    with pytest.raises(RecordError, match="export: the file is cut short"):
        read(path)
    path.write_bytes(b"")
    assert read(path) == []


def published(directory):
    """All that a store shows, but for the bytes that are random."""
    manifest = json.loads((directory / "_manifest.json").read_text())
    del manifest["seal"]
    for entry in manifest["partitions"]:
        # A file is made from its records alone, but how well they compress is a matter of chance.
        data = (directory / entry["file"]).read_bytes()
        encodings = pq.read_table(pa.BufferReader(data))["encoding"].chunks
        assert data == bytes(partition.to_parquet(partition.joined(encodings)))
        del entry["sha256"], entry["bytes"]
    records = list(Store(directory))
    for record in records:
        record.salt, record.checksum, record.solution = 0, 0, bytes(len(record.solution))
    return list(files_of(directory)), manifest, records


@pytest.mark.usefixtures("small_partitions")
@pytest.mark.slow
def test_nothing_of_the_items_reaches_the_store(tmp_path, key_file):
    few = pa.table({"user": np.arange(300), "item": ["secret"] * 300})
    users = np.random.default_rng(0).permutation(np.repeat(np.arange(300), 200))
    many = pa.table({"user": users, "item": [f"secret{i % 40}" for i in range(len(users))]})

    def store(name, plan, rows, **options):
        encode = EncodeSets(plan, key=key_file, **options)
        run(lambda p: p | beam.Create(rows) | encode | WriteEncodings(tmp_path / name))
        return published(tmp_path / name)

    fixed = Plan(2, max_items=40)
    sparse = store("few", fixed, [few])
    assert len(sparse[0]) > 3
    assert sparse == store("many", fixed, many.to_batches(7000), expected_rows=10**8, batched=True)
    assert store("control few", Plan(2), [few]) != store("control many", Plan(2), [many])

    digest = hashing.digests(pa.array(["secret"], pa.large_binary())).tobytes()
    unpacked = pq.read_table(tmp_path / "few")["encoding"].to_pylist()
    everything = b"".join([*files_of(tmp_path / "few").values(), *unpacked])
    for private in (b"secret", digest[:8], KEY[8:16], KEY.hex().encode()[:16]):
        assert private not in everything
    assert b"299" in everything


def test_several_threads_write_one_store(tmp_path):
    rows = [(user, item) for user in range(300) for item in range(3)]
    run(
        lambda p: p | beam.Create(rows) | EncodeSets(SURE) | WriteEncodings(tmp_path / "store"),
        lambda: pipeline("--direct_num_workers=3"),
    )
    found = [decode(record, range(3)).sum() for record in Store(tmp_path / "store")]
    assert found == [3] * 300
