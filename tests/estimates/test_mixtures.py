"""A few very noisy records among good ones."""

import apache_beam as beam
import pyarrow as pa
import pytest

from dpset_beam import (
    DpsetError,
    EstimateCounts,
    Plan,
    ReadEncodings,
    RecordError,
    Store,
    Timeline,
    decode_rows,
    encode_table,
)
from dpset_beam._warnings import warn_once
from tests.feeds import add_week

USERS = [f"u{number}" for number in range(2000)]
ROWS = pa.table({"user": USERS, "item": ["tea", "a", "b", "c"] * 500})
ODD = pa.table({"user": ["odd"], "item": ["tea"]})


def mixed(path, epsilon, **options):
    encode_table(ROWS, Plan(3), path)
    return encode_table(ODD, Plan(epsilon), path, append=True, **options)


def warnings(caplog):
    found = [text for text in caplog.messages if "far noisier" in text]
    caplog.clear()
    return found


@pytest.mark.parametrize(("epsilon", "harm"), [(0.001, "widen"), (0, "having no items")])
def test_writing_and_every_estimate_name_the_record(tmp_path, caplog, epsilon, harm):
    store = mixed(tmp_path / "store", epsilon)

    def in_a_pipeline():
        with beam.Pipeline("FnApiRunner") as pipeline:
            pipeline | ReadEncodings(tmp_path / "store") | EstimateCounts(["tea"])

    for step in (
        lambda: None,
        lambda: store.counts(["tea"]),
        lambda: store.any_count(["tea", "a"]),
        lambda: store.features(["tea"], debias=True),
        lambda: decode_rows(list(store), ["tea"] * 2001, debias=True),
        lambda: store.decode(["u1"], ["tea"], debias=True),
        in_a_pipeline,
    ):
        warn_once.cache_clear()
        step()
        (warning,) = warnings(caplog)
        assert f"epsilon {epsilon} " in warning
        assert "'odd'" in warning
        assert harm in warning

    (row,) = store.counts(["tea"], users=USERS).to_pylist()
    assert not warnings(caplog)
    assert row["high"] - row["low"] < 50
    if not epsilon:
        assert store.counts(["tea"])["estimate"][0].as_py() == pytest.approx(row["estimate"])


def test_a_strict_append_stops_before_it_spoils_the_store(tmp_path):
    with pytest.raises(DpsetError, match="far noisier"):
        mixed(tmp_path / "store", 0.001, strict=True)
    assert len(Store(tmp_path / "store")) == 2000


def test_a_slightly_noisier_record_is_no_harm(tmp_path, caplog):
    mixed(tmp_path / "store", 1).counts(["tea"])
    assert not warnings(caplog)


def test_coin_tosses_alone_give_no_estimate(tmp_path):
    with pytest.raises(RecordError, match="coin toss"):
        encode_table(ROWS, Plan(0), tmp_path / "store").counts(["tea"])


def test_a_group_of_coin_tosses_has_no_top_list(tmp_path):
    store = mixed(tmp_path / "store", 0)
    listed = store.counts(["tea"], users=["odd", *USERS], by=[0] + [1] * 2000, top=1)
    assert listed["group"].to_pylist() == [1]


def test_a_window_names_a_period_that_drowns_the_others(tmp_path, caplog):
    for number, epsilon in enumerate([5, 4.5, 0.001]):
        add_week(tmp_path / "feed", number, [("ada", "tea")], Plan(epsilon))
    Timeline(tmp_path / "feed", start="2024-01-01", end="2024-01-15").counts(["tea"])
    assert not warnings(caplog)
    warn_once.cache_clear()
    Timeline(tmp_path / "feed", last=3).counts(["tea"])
    assert ["2024-01-15" in text for text in warnings(caplog)] == [True]
