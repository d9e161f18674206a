import apache_beam as beam
import pytest

from dpset_beam import EncodeSets, Plan, ReadEncodings, ReadPairs, WriteEncodings, __version__
from dpset_beam._store.directory import open_manifest
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._transforms.graph import context
from tests.support import SURE, pipeline, run


def same(row, *_):
    return row


def own(p):
    return p | "own" >> beam.Create([("ada", "a")])


@pytest.mark.parametrize(
    ("steps", "cleaning"),
    [
        (lambda rows: rows, "trimmed"),
        (lambda rows: rows | "named" >> beam.Filter(len) | beam.Reshuffle(), "trimmed"),
        (lambda rows: rows | beam.WindowInto(beam.window.FixedWindows(1)), "trimmed"),
        (lambda rows: (rows | beam.Partition(lambda row, n: 0, 2))[1], "trimmed"),
        (lambda rows: [rows, rows | beam.Filter(len)] | beam.Flatten(), "trimmed"),
        (lambda rows: rows | "Filter(x)" >> beam.Map(same) | beam.Reshuffle(), None),
        (lambda rows: [rows, own(rows.pipeline)] | beam.Flatten(), None),
        (lambda rows: own(rows.pipeline) | beam.Map(same, beam.pvalue.AsIter(rows)), None),
        (lambda rows: own(rows.pipeline) | beam.Filter(same, beam.pvalue.AsIter(rows)), "exact"),
        (lambda rows: own(rows.pipeline) | beam.Map(same) | beam.GroupByKey(), "exact"),
    ],
)
def test_rows_stay_trimmed_only_through_steps_that_cannot_change_them(steps, cleaning):
    assert context.cleaning_of(steps(pipeline() | ReadPairs("rows.csv"))) == cleaning


def test_a_deep_graph_of_diamonds_is_walked_once():
    rows = pipeline() | beam.Impulse()
    context.of(rows.pipeline).rows[rows] = context.RowSource("trimmed", rows, rows)
    context.of(rows.pipeline).records[rows] = context.RecordSource((ReleaseFacts("exact"),))
    for depth in range(1100):
        rows = [rows, rows] | str(depth) >> beam.Flatten()
    assert context.cleaning_of(rows) == "trimmed"
    assert context.cleaning_of(rows | beam.Map(same)) is None
    assert context.facts_of(rows) == (ReleaseFacts("exact"),)


def test_records_of_unlike_origins_have_no_one_cleaning():
    p = pipeline()
    from_files = p | ReadPairs("rows.csv") | "files" >> EncodeSets(SURE) | beam.Map(same)
    assert context.ids_of(from_files) == "trimmed"
    for name, others in {"exact": own(p) | EncodeSets(SURE), "unknown": p | beam.Impulse()}.items():
        assert context.ids_of([from_files, others] | name >> beam.Flatten()) is None


def test_a_store_and_its_copy_say_how_the_records_were_made(tmp_path):
    (tmp_path / "rows.csv").write_text("user,item\n ada ,a\n")
    encode = EncodeSets(Plan(30, max_items=5, truncate=True), users=["ada\t", "ada", " eve"])
    store, copy = tmp_path / "store", tmp_path / "copy"
    run(lambda p: p | ReadPairs(tmp_path / "rows.csv") | encode | WriteEncodings(store))
    run(lambda p: p | ReadEncodings(store) | WriteEncodings(copy))
    assert open_manifest(str(copy)).releases == (
        ReleaseFacts("trimmed", 5, True, True, __version__, False, False, 30.0, 0),
    )
    users, _ = run(lambda p: p | ReadEncodings(copy) | beam.Map(lambda record: record.user))
    assert sorted(users) == ["ada", "eve"]


def test_python_rows_and_their_roster_are_taken_exactly():
    def build(p):
        records = own(p) | EncodeSets(SURE, users=[" ada"])
        assert context.facts_of(records) == (
            ReleaseFacts("exact", 0, False, True, __version__, False, False, 30.0, 0),
        )
        return records

    assert [record.user for record in run(build)[0]] == [" ada"]
