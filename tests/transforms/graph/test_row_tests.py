"""A filter that is written for rows never passes whole batches in silence."""

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from dpset_beam import DecodeQueries, DpsetError, EncodeSets, Plan, ReadEncodings, ReadPairs
from tests.support import SURE, pipeline, records_of, run, write_store


@pytest.fixture
def rows(tmp_path):
    (tmp_path / "rows.csv").write_text("user,item\nu1,a\nu2,a\n")
    return tmp_path / "rows.csv"


@pytest.mark.parametrize(
    "step",
    [
        lambda _: beam.Filter(lambda r: r["user"] != "u1"),
        lambda _: "Opt-outs" >> beam.Filter(lambda r: r["user"] not in ["u1"]),
        lambda _: beam.Filter(lambda r: r["user"] not in {"u1"}),
        lambda _: beam.Filter(lambda r: str(r["user"]) != "u1"),
        lambda _: beam.Filter(lambda r: "secret" not in r["item"]),
        lambda _: beam.Filter(lambda r, out: r["user"] != out, out="u1"),
        lambda _: beam.Partition(lambda r, _: int(r["user"] == "u1"), 2),
        lambda _: beam.Reshuffle() | beam.Filter(lambda r: r["user"]),
        lambda side: beam.Filter(lambda r, out: r["user"] not in out, beam.pvalue.AsList(side)),
    ],
)
def test_a_rows_predicate_on_batches_fails(rows, step):
    p = pipeline()
    with pytest.raises(DpsetError, match=r"ReadPairs\(batched=False\)"):
        _ = p | ReadPairs(rows) | step(p | beam.Create(["u1"]))


def test_so_it_does_on_answers_and_on_records(rows, tmp_path):
    store = write_store(tmp_path / "store", records_of({"u1": []}))
    for batches in ReadPairs(rows) | DecodeQueries(store), ReadEncodings(store, batched=True):
        with pytest.raises(DpsetError, match="takes a column for one value"):
            _ = pipeline() | batches | beam.Filter(lambda r: r["member"])


def _encode(rows, *steps, **options):
    """Builds a strict release of the rows, after these steps."""
    made = pipeline() | ReadPairs(rows, **options)
    for number, step in enumerate(steps):
        made |= f"step {number}" >> step
    return made | EncodeSets(SURE, strict=True)


def _skip_empty(batch):
    users = batch["user"]
    if users:
        yield batch


@pytest.mark.parametrize(
    "step",
    [
        beam.Filter(len),
        beam.Filter(lambda b: b.num_rows > 1),
        beam.Filter(lambda b: b["user"].null_count == 0),
        beam.Map(lambda b: b),
        beam.Filter(lambda x: isinstance(x, pa.RecordBatch) or x["user"] != "u1"),
        beam.FlatMap(lambda b: b["user"].to_pylist()),
    ],
)
def test_a_step_that_is_plainly_for_batches_passes_in_silence(rows, step, caplog):
    _encode(rows, step)
    assert not caplog.text


def _long_enough(batch: pa.RecordBatch):
    return len(batch["user"]) > 1


def test_unclear_steps_get_one_notice_until_batches_are_asked_for(rows, caplog):
    def unclear():
        return beam.Filter(lambda r: len(r["user"]) > 1), beam.FlatMap(_skip_empty)

    _encode(rows, *unclear(), batched=True)
    _encode(rows, beam.Filter(_long_enough))
    _encode(rows, beam.FlatMap(_skip_empty).with_input_types(pa.RecordBatch))
    assert not caplog.text
    _encode(rows, *unclear())
    (notice,) = caplog.messages
    assert all(words in notice for words in ("step 0", "step 1", "ReadPairs(batched=True)"))


class _Numbered(beam.DoFn):
    def __init__(self):
        self.calls = {"count": 0}

    def process(self, batch):
        self.calls["count"] += 1
        yield pa.record_batch({"user": [f"call {self.calls['count']}"], "item": batch["item"][:1]})


def test_a_trial_leaves_no_trace_in_the_step(rows, repeats):
    records, _ = run(lambda p: p | ReadPairs(rows) | beam.ParDo(_Numbered()) | EncodeSets(SURE))
    assert [record.user for record in records] == [f"call {1 + repeats}"]


def test_steps_on_rows_and_steps_that_asked_are_never_tried(rows, tmp_path):
    def touch(element):
        (tmp_path / "called").touch()
        return element

    _encode(rows, beam.Map(touch), batched=False)
    _encode(rows, beam.Map(touch), batched=True)
    _ = pipeline() | ReadPairs(rows) | beam.Map(touch)
    assert not (tmp_path / "called").exists()


@pytest.mark.parametrize(
    ("batched", "step"),
    [
        (False, beam.Filter(lambda row: row.user != "u1")),
        (True, beam.Map(lambda batch: batch.filter(pc.not_equal(batch["user"], "u1")))),
    ],
)
def test_both_ways_of_filtering_leave_a_user_out(rows, batched, step):
    encode = EncodeSets(SURE, strict=True)
    records, _ = run(lambda p: p | ReadPairs(rows, batched=batched) | step | encode)
    assert [record.user for record in records] == ["u2"]


def test_rows_may_hold_binary_items_and_missing_ids(tmp_path):
    table = pa.table({"user": ["u", None], "item": [b"\xff", b"\0"]})
    pa.parquet.write_table(table, path := tmp_path / "rows.parquet")
    found, _ = run(
        lambda p: p | ReadPairs(path, batched=False, keep_missing=True) | beam.Reshuffle()
    )
    assert set(map(tuple, found)) == {("u", b"\xff"), (None, b"\0")}


class _OptOut(beam.DoFn):
    def process(self, element):
        if element["user"] not in self.opted_out:
            yield element


class _LoadedOptOut(_OptOut):
    def __init__(self):
        self.opted_out = None

    def setup(self):
        self.opted_out = ["u1"]


def _through_a_variable(row):
    user = row["user"]
    if user != "u1":
        yield row


def _through_a_helper(row):
    return list(_through_a_variable(row))


@pytest.mark.parametrize(
    "step",
    [
        beam.FlatMap(lambda r: [r] if r["user"] != "u 1" else []),
        beam.FlatMap(lambda r: [r] if r["member"] else []),
        beam.Map(lambda r: r if r["user"] != "u1" else None),
        beam.ParDo(_OptOut()),
        beam.ParDo(_LoadedOptOut()),
        beam.FlatMap(_through_a_variable),
        beam.FlatMap(_through_a_helper),
        beam.FlatMapTuple(lambda user, item: [(user, item)] if user != "u1" else []),
    ],
)
def test_strict_refuses_a_rows_test_in_other_steps(rows, step, caplog):
    _ = pipeline() | ReadPairs(rows) | beam.FlatMap(lambda batch: batch["user"].to_pylist())
    assert not caplog.text
    with pytest.raises(DpsetError, match="may be meant for rows"):
        _ = pipeline() | ReadPairs(rows) | step | EncodeSets(SURE, strict=True)


def _same(batch):
    """Beam cannot tell the type of what this returns."""
    return batch.slice(0)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (beam.Filter(lambda r: r["user"] not in ["u1"]), "takes a column for one value"),
        (beam.Filter(lambda r: r["user"] != "u1") | beam.Reshuffle(), "takes a column for one"),
        (beam.FlatMap(lambda r: [r] if r["user"] != "u1" else []), "may be meant for rows"),
        (beam.FlatMap(_through_a_variable), "may be meant for rows"),
        (beam.ParDo(_LoadedOptOut()) | "again" >> beam.Map(_same), "may be meant for rows"),
    ],
)
def test_a_rows_test_on_untyped_batches_stops_the_job(rows, step, message):
    with pytest.raises(DpsetError, match=message):
        run(lambda p: p | ReadPairs(rows) | beam.Map(_same) | step | EncodeSets(SURE, strict=True))


def test_a_rows_test_on_untyped_rows_is_right_even_beside_batches():
    def build(p):
        table = pa.table({"user": ["u1", "u2"], "item": ["a", "a"]})
        dicts = p | beam.Create([table]) | beam.FlatMap(lambda table: table.to_pylist())
        kept = dicts | beam.Filter(lambda r: r["user"] != "u1")
        more = p | "More" >> beam.Create([pa.table({"user": ["u3"], "item": ["a"]})])
        return (kept, more) | beam.Flatten() | EncodeSets(SURE, strict=True)

    assert {record.user for record in run(build)[0]} == {"u2", "u3"}


def _read_if_wanted(file):
    kind = file["kind"]
    if kind == "visits":
        yield pa.table({"user": ["u2"], "item": ["a"]})


def _drop_u1_in_pandas(batch):
    frame = batch.to_pandas()
    return pa.Table.from_pandas(frame[frame["user"] != "u1"])


@pytest.mark.parametrize(
    "steps",
    [
        lambda _: beam.Create([{"kind": "visits"}]) | beam.FlatMap(_read_if_wanted),
        lambda rows: ReadPairs(rows) | beam.Map(_same) | beam.Map(_drop_u1_in_pandas),
        lambda rows: (
            ReadPairs(rows)
            | beam.Map(lambda batch: batch.to_pandas())
            | "Drop" >> beam.Map(lambda frame: frame[frame["user"] != "u1"])
            | "Back" >> beam.Map(lambda frame: pa.Table.from_pandas(frame))
            | beam.Filter(lambda table: table["user"].null_count == 0)
        ),
    ],
)
def test_a_right_comparison_above_batches_runs_under_strict(rows, steps):
    records, _ = run(lambda p: p | steps(rows) | EncodeSets(SURE, strict=True))
    assert [record.user for record in records] == ["u2"]


def test_a_rows_partition_of_untyped_batches_stops_the_job(rows):
    def build(p):
        batches = p | ReadPairs(rows) | beam.Map(_same)
        kept, _ = batches | beam.Partition(lambda r, _: int(r["user"] == "u1"), 2)
        return kept | EncodeSets(SURE)

    with pytest.raises(DpsetError, match="takes a column for one value"):
        run(build)


def test_a_padded_roster_warns_where_a_step_hides_that_rows_were_trimmed(rows):
    encode = EncodeSets(SURE, users=["u1 ", "u2"], strict=True)
    with pytest.raises(DpsetError, match="spaces around them"):
        run(lambda p: p | ReadPairs(rows) | beam.Map(_same) | encode)


def test_a_filter_on_pools_warns(rows):
    records = pipeline() | ReadPairs(rows) | EncodeSets(Plan(3, pools=2), strict=True)
    with pytest.raises(DpsetError, match="cannot tell their users apart"):
        _ = records | beam.Filter(lambda record: record.user != "u1")
