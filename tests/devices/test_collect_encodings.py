import base64
import itertools

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing import test_stream
from apache_beam.transforms import trigger, window
from hypothesis import given, settings
from hypothesis import strategies as st

from dpset_beam import CollectEncodings, DpsetError, Plan, SetEncoding, Store, WriteEncodings
from dpset_beam._ids import hashing
from dpset_beam._records import record_format
from dpset_beam._release import collecting
from dpset_beam._store.directory import open_manifest
from tests.devices.uploads import PLAN, bad_uploads, record, text
from tests.support import KEY, pipeline, run, stream_pipeline


def collect(source, key, make_pipeline=pipeline):
    """Returns the records' bytes, the rejects, and the counters."""

    def build(p):
        records, rejects = source(p) | CollectEncodings(PLAN, key=key)
        kept = records | beam.Map(SetEncoding.SerializeToString).with_output_types(object)
        return (kept, rejects | beam.Map(tuple).with_output_types(object)) | beam.Flatten()

    outputs, counters = run(build, make_pipeline)
    records = sorted(each for each in outputs if isinstance(each, bytes))
    return records, [each for each in outputs if isinstance(each, tuple)], counters


def accepted(user, encodings):
    columns = [pa.array([user] * len(encodings), pa.large_string())]
    columns += [pa.array(encodings, pa.large_binary()), pa.array([0] * len(encodings))]
    uploads = pa.record_batch(columns, names=["user", "encoding", "period"])
    verdicts, decoded = collecting.judge(uploads, PLAN, hashing.key_id(KEY), 160_000)
    return decoded.filter(verdicts == collecting.ACCEPTED).to_pylist()


def test_each_bad_upload_is_rejected_for_its_reason(key_file):
    bad, good = bad_uploads("eve"), record("eve")
    uploads = [("eve", good), *itertools.chain(*bad.values())]
    records, rejects, counters = collect(lambda p: p | beam.Create(uploads), key_file)
    assert records == [good]
    for counter, pairs in bad.items():
        given = [data for _, data, reason in rejects if reason == collecting.REASONS[counter]]
        assert set(given) == {data for _, data in pairs}
        assert counters[counter] == len(pairs)


def test_it_takes_elements_of_every_form(key_file):
    a, b, c, d, e = good = [record(user) for user in "abcd7"]
    uploads = [
        {"user": "a", "encoding": text(a), "period": "ignored"},
        beam.Row(user=" b ", encoding=b.hex()),
        ("c", SetEncoding.FromString(c)),
        pa.record_batch({"user": ["d"], "encoding": [d]}),
        (7, e),
    ]
    source = beam.Create([0]) | beam.FlatMap(lambda _: uploads)
    assert collect(lambda p: p | source, key_file)[:2] == (sorted(good), [])


@pytest.mark.parametrize("user", ["a", "ab", "abc"])
def test_it_reads_text_as_databases_and_tools_print_it(user):
    data = record(user, range(100))
    wrapped = base64.encodebytes(data).decode()
    forms = [text(data), wrapped, wrapped.replace("\n", "\\n"), wrapped.replace("\n", "\r\n")]
    forms += [base64.urlsafe_b64encode(data).decode().rstrip("=")]
    forms += [data.hex(), data.hex().upper(), data.hex(" "), f"\\x{data.hex()}", f"0x{data.hex()}"]
    assert accepted(user, forms) == [data] * len(forms)


GOOD = record("ada")
SOLUTION = SetEncoding.FromString(GOOD).solution


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 60), st.binary(max_size=4), st.integers(0, 3)), min_size=1)
)
def test_a_changed_upload_is_rejected_or_gives_the_same_record(changes):
    forms = [GOOD, text(GOOD).encode(), GOOD.hex().encode()]
    changed = [form[:at] + new + form[at + cut :] for form in forms for at, new, cut in changes]
    records = accepted("ada", [*changed, b"", b"0", b"C", b"\\x", GOOD])
    messages = [SetEncoding.FromString(each) for each in records]
    assert {(each.salt, each.solution) for each in messages} == {(messages[-1].salt, SOLUTION)}


def test_users_whose_checksums_collide_keep_a_record_each():
    users = ["plumless", "buckeroo", "plumless"]
    records = record_format.as_batch(pa.array(users), pa.array(map(record, users)))
    kept, repeats = collecting.one_per_user(records)
    assert (sorted(kept["user"].to_pylist()), repeats) == (["buckeroo", "plumless"], 0)


@pytest.mark.parametrize("step", [1, -1])
def test_the_smallest_salt_wins_in_any_order(step, key_file):
    # As a signed number the last salt would be the smallest.
    rivals = [record("ada", salt=salt) for salt in (5, 5, 6, 2**64 - 1)]
    uploads = [("ada", each) for each in [*rivals, rivals[0], text(rivals[2])][::step]]
    records, rejects, counters = collect(lambda p: p | beam.Create(uploads), key_file)
    assert (records, rejects) == ([min(rivals[:2])], [])
    assert (counters["uploads_repeated"], counters["uploads_conflicting"]) == (2, 3)


def test_no_upload_stops_a_stream(key_file):
    first, second, late = record("ada"), record("ada"), record("bob")
    junk = [None, "text", 7, {}, [], {"user": {}, "encoding": first}, ("\ud800", first)]
    junk += [("ada", value) for value in (7, 0.5, [8, 1], {"a": 1}, "\ud800", True)]
    junk += [(user, first) for user in (0.5, True, [1], b"\xff", "x" * 20_000)]
    junk += itertools.chain(*bad_uploads("ada").values())
    uploads = [*junk, ("ada", first), ("ada", first), ("ada", second), ("bob", late)]
    last = len(uploads) - 1
    stream = (
        test_stream.TestStream()
        .add_elements([window.TimestampedValue(number, 1) for number in range(last - 1)])
        .advance_watermark_to(100)
        .add_elements([window.TimestampedValue(last - 1, 101), window.TimestampedValue(last, 2)])
        .advance_watermark_to_infinity()
    )

    def source(p):
        numbers = p | stream | beam.WindowInto(window.FixedWindows(60))
        return numbers | beam.Map(lambda number: uploads[number])

    records, rejects, _ = collect(source, key_file, stream_pipeline)
    assert (records, len(rejects)) == (sorted([first, second]), len(junk))


@pytest.mark.parametrize(
    "windows",
    [
        beam.WindowInto(window.GlobalWindows()),
        beam.WindowInto(window.Sessions(60)),
        beam.WindowInto(window.FixedWindows(60), allowed_lateness=60),
        beam.WindowInto(
            window.FixedWindows(60),
            trigger=trigger.Repeatedly(trigger.AfterCount(1)),
            accumulation_mode=trigger.AccumulationMode.DISCARDING,
        ),
    ],
)
def test_it_refuses_windows_in_which_a_repeat_could_count_twice(windows):
    with pytest.raises(DpsetError, match="one pane"):
        stream_pipeline() | test_stream.TestStream() | windows | CollectEncodings(PLAN)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"plan": 3}, "expected a Plan"),
        ({"plan": Plan(3, pools=4)}, "pools"),
        ({"key": KEY}, "job graph"),
        ({"max_bytes": 0}, "max_bytes"),
        ({"max_bytes": "1000"}, "max_bytes"),
    ],
)
def test_it_refuses_wrong_options(options, error):
    with pytest.raises(DpsetError, match=error):
        pipeline() | beam.Create([]) | CollectEncodings(**{"plan": PLAN} | options)


@pytest.mark.parametrize("plan", [Plan(0), Plan(3, within=0.02, max_items=5, truncate=True)])
def test_its_records_make_a_store_that_says_where_they_came_from(plan, tmp_path):
    data = record("ada", plan=plan, key=None)
    with pipeline() as p:
        collected = p | beam.Create([("ada", data)]) | CollectEncodings(plan)
        _ = collected.records | WriteEncodings(tmp_path / "store")
    assert [each.SerializeToString() for each in Store(tmp_path / "store")] == [data]
    (facts,) = open_manifest(str(tmp_path / "store")).releases
    assert (facts.devices, facts.ledger, facts.truncate) == (True, False, plan.truncate)
