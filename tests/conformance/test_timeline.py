"""The package against the golden timeline, and that against the format's page."""

import hashlib
import json
import re
import shutil
from datetime import date

import pytest

from dpset_beam import Periods, Plan, Store, StoreError, Timeline, encode_table
from tests.conformance.make_vectors_timeline import FOLDER, ITEMS, USERS
from tests.conformance.vectors import as_digits
from tests.support import KEY, ROOT

VECTORS = json.loads((FOLDER / "feed.json").read_text())


def answers(reader, user):
    found = reader.decode([user] * len(ITEMS), ITEMS).to_pylist()
    return None if found[0] is None else as_digits(found)


def test_each_period_is_a_store_and_a_window_joins_them():
    for vector in VECTORS:
        store = Store(FOLDER / "feed" / vector["period"], key=KEY)
        assert answers(store, vector["user"]) == vector["answers"]
    window = Timeline(FOLDER / "feed", start="2024-03-25", end="2024-04-08", key=KEY)
    first, second, _ = (vector["answers"] for vector in VECTORS if vector["user"] == "ada")
    assert answers(window, "ada") == "".join(map(max, first, second))
    with pytest.raises(StoreError):
        Timeline(FOLDER / "feed", start="2024-03-18", end="2024-04-01", key=KEY)


def test_the_manifest_is_what_the_page_says():
    data = (FOLDER / "feed/_timeline.json").read_bytes()
    manifest, page = json.loads(data), (ROOT / "docs/design/format.md").read_text()
    rows = re.findall(r"^\| (`.+?) \|", page.partition("## A timeline")[2].split("##")[0], re.M)
    assert re.findall(r"\w+", " ".join(rows)) == list(manifest)
    assert manifest["seal"] == hashlib.sha256(data.rpartition(b'"seal"')[0]).hexdigest()
    assert manifest["released"] == [["2024-03-18", "2024-04-08"], ["2024-04-15", "2024-04-22"]]
    assert manifest["kept"] == [["2024-03-25", "2024-04-08"], ["2024-04-15", "2024-04-22"]]


def test_a_release_fills_only_the_gap(tmp_path):
    feed = shutil.copytree(FOLDER / "feed", tmp_path / "feed")
    weeks = Periods("week", "2024-03-18", "2024-04-22", timezone="Europe/Berlin")
    rows = {"user": ["ada"], "item": ["tea"], "time": ["2024-04-08"]}
    added = encode_table(rows, Plan(5.56), feed, users=USERS, key=KEY, periods=weeks)
    assert added == [date(2024, 4, 8)]
