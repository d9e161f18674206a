"""Every command, with all its paths on the local disk, on S3 and on GCS."""

import io
import json

import boto3
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystems import FileSystems

from dpset_beam import Plan, ReadEncodings, Store, _filesystem
from tests import data_sets
from tests.emulators import KINDS, on
from tests.filesystem.relay import relayed
from tests.support import KEY, fits_rate, run

pytestmark = pytest.mark.slow

ROWS = {"top.csv": "ann,tea\n", "day=1/a.csv": "bob,jam\nbob,tea\n", "day=2/deep/b.csv": "cy,jam\n"}
PAIRS = [("ann", "tea"), ("bob", "jam"), ("bob", "tea"), ("cy", "jam")]


def write_logs(folder):
    for name, rows in ROWS.items():
        _filesystem.write(f"{folder}/{name}", f"user,item\n{rows}".encode())
    _filesystem.write(f"{folder}/_SUCCESS", b"")


def table_at(path):
    read = pq.read_table if path.endswith(".parquet") else pyarrow.csv.read_csv
    return read(io.BytesIO(_filesystem.read(path)))


def rows_at(path, *columns):
    return sorted(zip(*table_at(path).select(columns).to_pydict().values(), strict=True))


@on(*KINDS, "gs-unconditional")
def test_every_command(dpset, root, caplog):
    write_logs(f"{root}/logs")
    _filesystem.write(f"{root}/key", KEY.hex().encode())
    _filesystem.write(f"{root}/users.csv", b"user\nann\nbob\ncy\ndee\n")
    _filesystem.write(f"{root}/items.csv", b"item\ntea\njam\n")
    logs, store, out = f"'{root}/logs/**/*.csv'", f"{root}/store", f"{root}/out"
    keyed = f"--encodings {store} --key-file {root}/key"

    dpset(f"plan --epsilon 3 --data {logs}")
    encode = f"encode {logs} --epsilon 30 --output {store} --key-file {root}/key"
    encode += f" --users {root}/users.csv --rejects {out}/rejects.jsonl"
    before = _filesystem.sizes(root)
    dpset(f"{encode} --dry-run")
    assert _filesystem.sizes(root) == before
    assert dpset(encode).err == ""
    assert _filesystem.read(f"{out}/rejects.jsonl") == b""
    assert json.loads(dpset(f"inspect {store} --json").out)["users"] == 4
    assert dpset(f"query {keyed} ann tea").out == "tea\ttrue\n"
    report = json.loads(dpset(f"evaluate {logs} {keyed} --json").out)
    assert report["false_negative_rate"]["measured"] == 0

    dpset(f"decode {root}/logs {keyed} --output {out}/answers.csv")
    assert rows_at(f"{out}/answers.csv", "user", "item", "member") == [(*p, True) for p in PAIRS]
    dpset(f"count {keyed} --items {root}/items.csv --output {out}/counts.parquet")
    assert rows_at(f"{out}/counts.parquet", "item") == [("jam",), ("tea",)]
    dpset(f"audience {keyed} --item tea --top 2 --output {out}/audience.csv")
    assert len(table_at(f"{out}/audience.csv")) == 2
    dpset(f"features {keyed} --items {root}/items.csv --output {out}/features")
    assert sum(len(table_at(path)) for path in _filesystem.find(f"{out}/features/*.parquet")) == 4
    dpset(f"export {store} --format tfrecord --output {out}/records.tfrecord")
    assert len(run(lambda p: p | ReadEncodings(f"{out}/records.tfrecord"))[0]) == 4

    assert not [
        name for name in _filesystem.sizes(root) if "unfinished" in name or "staging" in name
    ]
    assert [log for log in caplog.records if not log.name.startswith("apache_beam")] == []


@on("s3", "gs")
def test_a_key_is_made_on_the_local_disk_only(dpset, root):
    assert "local" in dpset(f"keygen {root}/key", 1).err
    assert _filesystem.sizes(root) == {}


@on("s3", "gs")
def test_the_top_of_a_bucket_is_a_folder(dpset, root, new_root):
    store = new_root(root[:2])
    write_logs(root)
    dpset(f"encode {root} --epsilon 30 --output {store}/")
    dpset(f"encode '{root}/day=*' --epsilon 30 --output {store} --overwrite")
    assert len(Store(store)) == 2
    assert sorted(_filesystem.sizes(store)) == ["_manifest.json", "part-2-00000.parquet"]


def test_brackets_in_a_name_do_not_slip_past_the_overwrite_guard(dpset, root):
    write_logs(f"{root}/logs[1]")
    encode = f"encode '{root}/logs[1]/*.csv' --epsilon 30 --output '{root}/run[1]'"
    dpset(encode)
    assert "already holds a store" in dpset(encode, 1).err


@on("s3", "gs")
def test_what_is_missing_is_named(dpset, root):
    write_logs(f"{root}/logs")
    encode = f"encode {root}/logs --epsilon 30 --output {root}/store"
    assert f"cannot read the key file {root}/key" in dpset(f"{encode} --key-file {root}/key", 1).err
    assert "No such object or bucket" in dpset(f"{encode} --output {root}-typo/store", 1).err
    dpset(encode)
    _filesystem.remove(f"{root}/store/part-1-00000.parquet")
    assert "part-1-00000.parquet is missing" in dpset(f"query {root}/store ann tea", 1).err


@on("s3", "gs")
def test_a_network_fault_is_not_blamed_on_the_store(dpset, root, emulator, monkeypatch):
    write_logs(f"{root}/logs")
    dpset(f"encode {root}/logs --epsilon 30 --output {root}/store")
    with relayed(emulator(root[:2]), monkeypatch) as relay:
        relay.cuts = lambda piece: b"PAR1" in piece
        error = dpset(f"inspect {root}/store", 1).err
    assert "check the network" in error
    assert "restore" not in error


@on("s3")
def test_beams_options_alone_lead_every_command_to_s3(dpset, root, emulator, monkeypatch):
    write_logs(f"{root}/logs")
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:1")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    for command in (
        f"plan --epsilon 3 --data {root}/logs",
        f"encode {root}/logs --epsilon 30 --output {root}/store --ledger {root}/ledger",
        f"inspect {root}/store",
        f"query {root}/store ann tea",
        f"ledger {root}/ledger",
        f"export {root}/store --format delimited --output {root}/records",
    ):
        FileSystems.set_options(None)
        dpset(f"{command} {' '.join(emulator('s3').flags)}")
    assert _filesystem.size(f"{root}/records") > 0


@on("s3", "gs-unconditional")
def test_web_visits_keep_the_plans_rates(dpset, root, emulator, monkeypatch, request):
    visits, plan = data_sets.web_visits().read_bytes(), Plan(3)
    present = visits.splitlines()[1:]
    pairs = [line.split(b",") for line in present]
    swapped = {b"%s,%s" % (a[0], b[1]) for a, b in zip(pairs, reversed(pairs), strict=True)}
    absent = sorted(swapped - set(present))
    _filesystem.write(f"{root}/visits.csv", visits)
    _filesystem.write(f"{root}/queries.csv", b"\n".join([b"user,item", *present, *absent]))

    with relayed(emulator(request.node.callspec.params["root"]), monkeypatch) as relay:
        dpset(f"encode {root}/visits.csv --epsilon 3 --output {root}/store")
    dpset(f"decode {root}/queries.csv --encodings {root}/store --output {root}/answers.parquet")

    members = table_at(f"{root}/answers.parquet")["member"].combine_chunks()
    assert (len(members), members.null_count) == (len(present) + len(absent), 0)
    assert fits_rate(members[: len(present)].false_count, len(present), plan.false_negative_rate)
    assert fits_rate(members[len(present) :].true_count, len(absent), plan.false_positive_rate)
    assert relay.downloaded <= 2.1 * len(visits)


@on("s3")
def test_a_job_that_is_confined_to_the_stores_prefix_can_write_it(dpset, root, tmp_path):
    write_logs(tmp_path / "logs")
    # moto knows no NotResource, so the names that lie beside the prefix are listed.
    beside = [f"arn:aws:s3:::{root[5:]}/team/{name}" for name in (".store.staging*", "store")]
    deny = {"Effect": "Deny", "Principal": "*", "Action": "s3:*", "Resource": beside}
    policy = json.dumps({"Version": "2012-10-17", "Statement": [deny]})
    boto3.session.Session().client("s3").put_bucket_policy(Bucket=root[5:], Policy=policy)
    for name in (".store.staging/file", "store"):
        with pytest.raises(PermissionError):
            _filesystem.write(f"{root}/team/{name}", b"")

    for _ in range(2):
        dpset(f"encode logs --epsilon 30 --output {root}/team/store --overwrite")
    assert len(Store(f"{root}/team/store")) == 3
    assert len(_filesystem.sizes(root)) == 2
