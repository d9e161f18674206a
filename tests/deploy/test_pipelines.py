"""Runs the example pipelines as a user would."""

import json
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

from dpset_beam import Store
from tests.support import ROOT

pytestmark = pytest.mark.slow


def test_the_examples_encode_decode_and_stream(tmp_path):
    def example(name, *arguments):
        command = [sys.executable, ROOT / "pipelines" / name, *arguments]
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout

    example("make_sample.py", ".")
    example("batch_encode.py", "--input=visits.csv", "--output=store", "--epsilon=3")
    example("batch_decode.py", "--queries=queries.csv", "--encodings=store", "--output=out/part")
    streamed = example("streaming_decode.py", "--encodings=store", "--seconds=1").splitlines()

    store, batch = Store(tmp_path / "store"), pq.read_table(tmp_path / "out").to_pylist()
    assert (len(store), len(batch)) == (20_000, 1002)
    assert 9 <= len(streamed) <= 11
    for answers in (batch, list(map(json.loads, streamed))):
        users, items, members = (
            [row[name] for row in answers] for name in ("user", "item", "member")
        )
        assert members == store.decode(users, items).to_pylist()
