"""The command, a pipeline and `encode_table` make the same release."""

import dataclasses

import numpy as np
import pyarrow.csv
import pytest

from dpset_beam import EncodeSets, Plan, ReadPairs, Store, WriteEncodings, encode_table
from dpset_beam._cli import main
from dpset_beam._release import ledger
from dpset_beam._store.directory import open_manifest
from tests import data_sets
from tests.support import fits_rate, pipeline


@pytest.mark.slow
def test_web_visits_through_every_entry_point(tmp_path, key_file):
    visits, plan, books = data_sets.web_visits(), Plan(3), tmp_path / "ledger"
    stores = [str(tmp_path / name) for name in ("command", "pipeline", "table")]
    flags = ["--epsilon=3", f"--key-file={key_file}", f"--ledger={books}", "--budget=9"]
    assert main(["encode", str(visits), "--output", stores[0], *flags]) == 0
    settings = {"key": key_file, "ledger": books, "budget": 9}
    with pipeline() as p:
        _ = p | ReadPairs(visits) | EncodeSets(plan, **settings) | WriteEncodings(stores[1])
    encode_table(table := pyarrow.csv.read_csv(visits), plan, stores[2], **settings)

    for store in (Store(path, key=key_file) for path in stores):
        missed = store.decode(table["user"], table["item"]).false_count
        invented = store.decode(table["user"], -1 - np.arange(len(table))).true_count
        assert fits_rate(missed, len(table), plan.false_negative_rate)
        assert fits_rate(invented, len(table), plan.false_positive_rate)
    manifests = list(map(open_manifest, stores))
    assert len({(m.releases, m.settings, m.records) for m in manifests}) == 1
    entries = ledger.read(str(books))
    assert [list(entry.stores) for entry in entries] == [[store] for store in stores]
    own = {"id": "", "time": "", "inputs": [], "stores": {}, "job": None}
    first, *others = (dataclasses.replace(entry, **own) for entry in entries)
    assert (first.state, others) == ("published", [first, first])
