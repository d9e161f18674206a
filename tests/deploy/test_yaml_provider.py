"""The YAML transforms, found by their names. tests/runners runs them through Beam YAML itself."""

import pkgutil
from pathlib import Path

import apache_beam as beam
import pytest
import yaml
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.typehints.schemas import named_fields_from_element_type

from dpset_beam import MasterKeyError, Plan, Store, encode, read_key
from dpset_beam._release import ledger
from tests.feeds import add_week

LISTING = Path(__file__).parents[2] / "pipelines" / "yaml" / "provider.yaml"


def transform(name, **config):
    (provider,) = yaml.safe_load(LISTING.read_text())
    return pkgutil.resolve_name(provider["transforms"][name])(**config)


def field_names(rows):
    return [name for name, _ in named_fields_from_element_type(rows.element_type)]


def test_rows_keep_a_schema_through_a_keyed_store(tmp_path, monkeypatch):
    key_file, store = tmp_path / "key", str(tmp_path / "store")
    key_file.write_text("5a" * 32)
    monkeypatch.setenv("MASTER_KEY", "5a" * 32)
    visits = [beam.Row(who=f"user-{n % 3}", page=f"page-{n}") for n in range(30)]
    queries = [*visits, beam.Row(who="stranger", page="page-0")]
    columns = {"user_column": "who", "item_column": "page"}

    with beam.Pipeline("FnApiRunner") as pipeline:
        release = transform("EncodeSets", epsilon=3, key_file=str(key_file), **columns)
        records = pipeline | beam.Create(visits) | release
        written = records | transform("WriteEncodings", path=store)
        assert field_names(records) == ["user", "encoding"]
        assert_that(written | beam.Map(lambda row: row.path), equal_to([store]))

    users, items = [row.who for row in queries], [row.page for row in queries]
    members = Store(store, key=read_key(key_file)).decode(users, items).to_pylist()
    assert members.count(None) == 1
    with beam.Pipeline("FnApiRunner") as pipeline:
        decode = transform("DecodeQueries", encodings=store, key_env="MASTER_KEY", **columns)
        answers = pipeline | beam.Create(queries) | decode
        assert field_names(answers) == ["who", "page", "member"]
        assert_that(
            answers | beam.Map(tuple), equal_to(list(zip(users, items, members, strict=True)))
        )


def test_two_master_keys_are_refused():
    rows = beam.Pipeline("FnApiRunner") | beam.Create([beam.Row(user="ada", item="tea")])
    with pytest.raises(MasterKeyError, match="not both"):
        rows | transform("EncodeSets", epsilon=3, key_file="key", key_env="MASTER_KEY")


def test_within_gives_the_records_of_that_plan(tmp_path):
    with beam.Pipeline("FnApiRunner") as pipeline:
        rows = pipeline | beam.Create([beam.Row(user="ada", item=["tea", "jam"])])
        records = rows | transform("EncodeSets", epsilon=1, within=0.02)
        _ = records | transform("WriteEncodings", path=str(tmp_path / "store"))
    (record,), expected = Store(tmp_path / "store"), encode(["tea"], Plan(1, within=0.02))
    assert (record.version, record.accept) == (2, expected.accept)


def test_a_release_is_charged_to_its_ledger_and_states_that_it_truncates(tmp_path):
    plan, store = {"epsilon": 1, "max_items": 1, "truncate": True}, str(tmp_path / "store")
    with beam.Pipeline("FnApiRunner") as pipeline:
        rows = pipeline | beam.Create([beam.Row(user="ada", item=["tea", "jam"])])
        records = rows | transform("EncodeSets", **plan, ledger=str(tmp_path / "ledger"), budget=2)
        _ = records | transform("WriteEncodings", path=store)
    (entry,) = ledger.read(str(tmp_path / "ledger"))
    assert (entry.cost, list(entry.stores), Store(store).truncate) == (2, [store], True)


@pytest.mark.parametrize("window", ["last: 1", "{start: 2024-01-08, end: '2024-01-15'}"])
def test_queries_take_a_window(tmp_path, window):
    for number, item in enumerate(["tea", "jam"]):
        add_week(tmp_path, number, [("ada", item)])
    with beam.Pipeline("FnApiRunner") as pipeline:
        queries = pipeline | beam.Create([beam.Row(user="ada", item=i) for i in ("tea", "jam")])
        decode = transform("DecodeQueries", encodings=str(tmp_path), **yaml.safe_load(window))
        expected = [("ada", "tea", False), ("ada", "jam", True)]
        assert_that(queries | decode | beam.Map(tuple), equal_to(expected))
