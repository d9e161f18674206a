"""What only object stores have: settings, traffic, and faults of the network."""

import gzip
import itertools
import json
import os
import pathlib
import subprocess
import sys

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions

from dpset_beam import (
    DpsetError,
    EncodeSets,
    KeyFile,
    ReadPairs,
    Store,
    WriteEncodings,
    _filesystem,
    encode_table,
)
from dpset_beam._filesystem import files, remote
from tests.emulators import offline, on
from tests.filesystem.relay import relayed
from tests.support import KEY, SURE, pipeline, run

pytestmark = [pytest.mark.slow, pytest.mark.clients]

clouds = on("s3", "gs")
ROWS = int(os.environ.get("DPSET_TRAFFIC_ROWS", 600_000))


@pytest.fixture
def flags_only(root, emulator, monkeypatch):
    """Beam's options for S3, in an environment that no longer leads there."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:1")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    return [*emulator("s3").flags[:-1], "--s3_secret_access_key=dummy-secret"]


def rows_read(path):
    return sum(run(lambda p: p | ReadPairs(path) | beam.Map(len))[0])


def parquet_bytes(table, **options):
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **options)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize("scheme", ["hdfs", "azfs", "s3a", "S3", "file", "https"])
def test_other_schemes_are_refused_at_once_by_name(scheme):
    for use in (Store, WriteEncodings, ReadPairs, KeyFile):
        with pytest.raises(DpsetError, match=f"{scheme}:// paths are not supported"):
            use(f"{scheme}://localhost/path")


@pytest.mark.parametrize("path", ["s3://", "gs:///store", "s3://b*/x", pathlib.Path("gs://b/x")])
def test_a_broken_address_is_never_taken_for_a_local_path(path):
    with pytest.raises(DpsetError, match=r"names no bucket|lacks a slash"):
        _filesystem.absolute(path)


@pytest.mark.parametrize(
    ("root", "module", "library", "extra"),
    [("s3", "s3", "boto3", "aws"), ("gs", "gcs", "google.api_core", "gcp")],
    indirect=["root"],
)
def test_a_missing_library_names_its_extra(root, module, library, extra, monkeypatch):
    remote._connect.cache_clear()
    monkeypatch.delitem(sys.modules, f"dpset_beam._filesystem.clouds.{module}", raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(DpsetError, match=rf"pip install '\.\[{extra}\]'"):
        Store(root)


@on("s3", "gs", "gs-unconditional")
def test_a_missing_bucket_is_no_empty_folder(root):
    for use in (
        _filesystem.sizes,
        _filesystem.find,
        _filesystem.read,
        lambda at: _filesystem.write(at, b"x"),
    ):
        with pytest.raises(FileNotFoundError, match="-typo/store"):
            use(f"{root}-typo/store")


@on("s3")
def test_the_marks_that_consoles_leave_hide_no_file(root):
    for name in ("in", "in/", "in/empty/", "in/a.csv", "in//b.csv"):
        _filesystem.write(f"{root}/{name}", b"")
    assert list(_filesystem.find(f"{root}/in")) == [
        f"{root}/in{n}" for n in ("", "//b.csv", "/a.csv")
    ]
    files.remove_tree(f"{root}/in")
    assert _filesystem.children(root) == {"in": 0}


@on("s3")
def test_missing_credentials_are_a_refusal(root, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    for use in (_filesystem.read, _filesystem.is_file, lambda at: _filesystem.create_new(at, b"")):
        with pytest.raises(PermissionError, match="check the credentials"):
            use(f"{root}/file")


@on("s3")
def test_a_lapsed_single_sign_on_is_a_refusal(root, tmp_path, monkeypatch):
    settings = ["start_url=http://127.0.0.1:1", "region=us-east-1", "account_id=1", "role_name=r"]
    (tmp_path / "config").write_text("[default]\n" + "".join(f"sso_{s}\n" for s in settings))
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(PermissionError, match="renew them"):
        _filesystem.read(f"{root}/file")


@on("s3")
def test_beams_options_outrank_the_environment_and_stay_out_of_the_graph(root, flags_only):
    FileSystems.set_options(PipelineOptions(flags_only))
    _filesystem.write(f"{root}/in.csv", b"user,item\nann,tea\n")
    _filesystem.write(f"{root}/key", KEY.hex().encode())
    FileSystems.set_options(None)
    with pipeline(*flags_only) as p:
        records = p | ReadPairs(f"{root}/in.csv") | EncodeSets(SURE, key=f"{root}/key")
        _ = records | WriteEncodings(f"{root}/store")
    assert "ann" in Store(f"{root}/store", key=KEY)
    assert b"dummy-secret" not in p.to_runner_api().SerializeToString()


WORKER = """
import os, sys
from apache_beam.runners.worker import sdk_worker_main
from dpset_beam import _filesystem
sdk_worker_main.create_harness(os.environ, dry_run=True)
_filesystem.write(sys.argv[1], b"from a worker")
"""


@on("s3")
def test_a_worker_takes_the_options_that_it_is_started_with(root, flags_only):
    options = PipelineOptions(flags_only)
    start = {
        "PIPELINE_OPTIONS": json.dumps({"options": options.get_all_options(drop_default=True)}),
        "CONTROL_API_SERVICE_DESCRIPTOR": "",
    }
    subprocess.run(
        [sys.executable, "-c", WORKER, f"{root}/file"], env=os.environ | start, check=True
    )
    FileSystems.set_options(options)
    assert _filesystem.read(f"{root}/file") == b"from a worker"


@clouds
def test_a_store_opens_from_the_environment_without_beam(root):
    with pipeline() as p:
        _ = p | beam.Create([("ann", "tea")]) | EncodeSets(SURE) | WriteEncodings(root)
    program = (
        "import sys, dpset_beam; print(dpset_beam.Store(sys.argv[1]).decode(['ann'], ['tea']), "
        "'apache_beam' in sys.modules, sys.modules['sitecustomize'].refuse_other_hosts.__name__)"
    )
    done = subprocess.run([sys.executable, "-c", program, root], capture_output=True, text=True)
    assert (done.stdout.split()[-2:], done.stderr) == (["False", "refuse_other_hosts"], "")
    assert "true" in done.stdout.lower()


@clouds
@pytest.mark.parametrize(
    "row", [b"user-%09d,item-%09d\n", b'user-%09d,"it\n%09d"\n'], ids=["plain", "quoted"]
)
def test_a_csv_is_downloaded_at_most_twice(root, relay, row):
    data = b"user,item\n" + b"".join(row % (n // 9, n) for n in range(ROWS))
    _filesystem.write(f"{root}/in.csv", data)
    assert rows_read(f"{root}/in.csv") == ROWS
    print("downloaded", relay.downloaded / len(data))
    assert len(data) < relay.downloaded <= 2.1 * len(data)


@clouds
@pytest.mark.parametrize("groups", [1, 12])
def test_of_parquet_only_two_columns_are_downloaded(root, relay, groups):
    columns = np.random.default_rng(0).integers(2**62, size=(4, ROWS))
    table = pa.table(list(columns), ["user", "wide", "item", "wider"])
    data = parquet_bytes(table, row_group_size=ROWS // groups)
    needed = len(parquet_bytes(table.select(["user", "item"]), row_group_size=ROWS // groups))
    _filesystem.write(f"{root}/in.parquet", data)
    assert rows_read(f"{root}/in.parquet") == ROWS
    print("downloaded", relay.downloaded / needed)
    assert needed < relay.downloaded <= 1.1 * needed


@on("s3", "gs-unconditional")
def test_many_files_take_few_requests(root, emulator, monkeypatch, request):
    paths = [f"{root}/logs/day={day}/part.csv" for day in range(50)]
    for path in paths:
        _filesystem.write(path, b"")
    with relayed(emulator(request.node.callspec.params["root"]), monkeypatch) as relay:
        assert set(_filesystem.find(f"{root}/logs/**/*.csv")) == set(paths)
        assert len(relay.requests) <= 6
        relay.requests.clear()
        files.remove_many(paths)
        assert len(relay.requests) == 1
    assert _filesystem.sizes(root) == {}


@clouds
def test_a_file_that_is_replaced_while_it_is_read_is_not_mixed(root):
    _filesystem.write(f"{root}/file", b"old old")
    with _filesystem.open_read(f"{root}/file") as file:
        assert file.read(4) == b"old "
        _filesystem.write(f"{root}/file", b"new new")
        with pytest.raises(OSError, match="replaced while it was read"):
            file.read()


@clouds
def test_a_dead_network_is_no_missing_file(root, relay):
    relay.cuts = lambda piece: True
    reads = (_filesystem.read, _filesystem.is_file, _filesystem.sizes, _filesystem.remove)
    for use in (
        *reads,
        lambda at: _filesystem.write(at, b""),
        lambda at: files.copy(at, at + "2"),
    ):
        with pytest.raises(ConnectionError, match="check the network"):
            use(f"{root}/file")


@clouds
def test_a_reply_that_breaks_off_is_fetched_again(root, relay):
    data, pieces = os.urandom(2**20), itertools.count()
    _filesystem.write(f"{root}/file", data)
    relay.cuts = lambda piece: len(piece) > 4096 and next(pieces) == 3
    assert _filesystem.read(f"{root}/file") == data
    assert next(pieces) > 4


@clouds
@pytest.mark.parametrize("name", ["in.csv.gz", "in.parquet"])
def test_a_network_fault_is_never_called_damage(root, relay, name):
    ids = np.random.default_rng(0).integers(2**62, size=40_000)
    text = gzip.compress(b"user,item\n" + b"".join(b"1,%d\n" % id for id in ids))
    data = text if name.endswith("gz") else parquet_bytes(pa.table({"user": ids, "item": ids}))
    _filesystem.write(f"{root}/{name}", data)
    relay.cuts = lambda piece: relay.downloaded > len(data) // 2
    with pytest.raises(Exception, match="check the network") as raised:
        rows_read(f"{root}/{name}")
    for blame in ("damaged", "fetch it again", "export it again"):
        assert blame not in str(raised.value)


ACCOUNT = """
from dpset_beam._filesystem.clouds import gcs
print(gcs.Client(None)._gcs._credentials.client_id)
from apache_beam.options.pipeline_options import PipelineOptions
client = gcs.Client(PipelineOptions(["--project=from-options"]))._gcs
print(client._credentials.client_id, client.project)
"""


def test_without_an_emulator_gcs_takes_the_default_credentials(tmp_path):
    """The clients are only made. They send nothing."""
    account = dict.fromkeys(["client_id", "client_secret", "refresh_token"], "dummy")
    (tmp_path / "account.json").write_text(json.dumps({"type": "authorized_user", **account}))
    with offline() as patch:
        patch.setenv("GOOGLE_APPLICATION_CREDENTIALS", str(tmp_path / "account.json"))
        patch.setenv("GOOGLE_CLOUD_PROJECT", "from-environment")
        patch.setenv("API_ENDPOINT_OVERRIDE", "http://127.0.0.1:1")
        printed = subprocess.check_output([sys.executable, "-c", ACCOUNT], text=True)
    assert printed.split() == ["dummy", "dummy", "from-options"]


@clouds
def test_an_unchanged_manifest_costs_one_request_and_no_download(root, relay):
    rows = pa.table({"user": ["ada"], "item": ["a"]})
    with encode_table(rows, SURE, f"{root}/store") as store:
        assert store.refresh()
        relay.requests.clear()
        assert store._live.look()
    ((method, target),) = relay.requests
    assert method == "HEAD" if root.startswith("s3") else "alt=media" not in target


@clouds
def test_caches_are_told_not_to_keep_manifests_or_ledgers(root):
    rows = pa.table({"user": ["ada"], "item": ["a"]})
    for overwrite in False, True:
        encode_table(
            rows, SURE, f"{root}/store", ledger=f"{root}/ledger", budget=100, overwrite=overwrite
        )
        for name in "store/_manifest.json", "ledger/dpset-ledger.json":
            with remote._request(f"{root}/{name}") as (cloud, bucket, key):
                if root.startswith("s3"):
                    stated = cloud._s3.head_object(Bucket=bucket, Key=key)["CacheControl"]
                else:
                    stated = cloud._gcs.bucket(bucket).get_blob(key).cache_control
            assert stated == "no-store"
