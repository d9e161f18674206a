"""Every format, and the tables of a data lake, on the emulators of S3 and GCS."""

import sys

import pyarrow as pa

from dpset_beam import _filesystem
from tests.emulators import on
from tests.inputs.formats.writers import WRITERS, delta, write
from tests.inputs.reading import pairs, refusal

ROWS = {"user": ["u1", "u2"], "item": ["a/b %", "c"]}


def upload(folder, root):
    for name in _filesystem.sizes(str(folder)):
        _filesystem.write(f"{root}/{name}", (folder / name).read_bytes())


@on("s3", "gs")
def test_every_format(tmp_path, root):
    for kind in WRITERS:
        write(kind, ROWS, tmp_path / "in" / kind)
    write("parquet", {"item": ["c"]}, tmp_path / "in" / "user=u2" / "part")
    upload(tmp_path, root)
    assert pairs(f"{root}/in") == pairs(tmp_path / "in")
    assert len(pairs(f"{root}/in")) == 2 * len(WRITERS) + 1


@on("s3", "gs")
def test_a_delta_table(tmp_path, root, caplog):
    delta(pa.table(ROWS), tmp_path / "t", partition_by=["item"])
    delta(pa.table({"user": ["u3"], "item": ["d"]}), tmp_path / "t", mode="append")
    table = sys.modules["deltalake"].DeltaTable(tmp_path / "t")
    table.create_checkpoint()
    table.delete("user = 'u2'")
    delta(pa.table(ROWS), tmp_path / "mapped", configuration={"delta.columnMapping.mode": "name"})
    allows = {"delta.enableDeletionVectors": "true"}
    delta(pa.table(ROWS), tmp_path / "allows", configuration=allows)
    upload(tmp_path, root)
    assert len(pairs(f"{root}/allows")) == 2
    assert sorted(pairs(f"{root}/t")) == [("u1", "a/b %"), ("u3", "d")]
    assert not caplog.messages
    assert ("u2", "c") in pairs(f"{root}/t/*/*.parquet")
    assert "deleted rows may come back" in caplog.text
    assert "only on the local disk" in refusal(f"{root}/mapped")
