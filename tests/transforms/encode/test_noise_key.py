import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import environments, window

from dpset_beam import DpsetError, EncodeSets, MasterKeyError, Plan
from dpset_beam._ids import hashing
from dpset_beam._mechanisms.noise import NoiseKey
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._records.encoder import encode_sets
from dpset_beam._transforms.encode import encode_groups as transform
from tests.support import KEY, pipeline, run, stream_pipeline

PLAN = Plan(1, max_items=20, truncate=True)
PAIRS = [(user, str(item)) for user in ("ada", "bob") for item in range(30)]
NOISE_KEY = NoiseKey(b"n" * 32, b"release", b"window")


@pytest.fixture
def noise_file(tmp_path):
    path = tmp_path / "noise.key"
    path.write_text(b"n".hex() * 32)
    return path


def sets_of(pairs):
    users, items = (pa.array(column, pa.large_string()) for column in zip(*pairs, strict=True))
    return Sets.group(users, None, hashing.digests(items))


def released(pairs, plan=PLAN, noise_key=NOISE_KEY):
    table = pa.Table.from_batches(encode_sets(sets_of(pairs), plan, None, noise_key))
    return dict(zip(*table.to_pydict().values(), strict=True))


@pytest.mark.parametrize(
    "plan", [PLAN, Plan(1), Plan(1, within=0.02), Plan(1, max_items=30, mechanism="vandermonde")]
)
def test_a_repeat_gives_the_same_bytes_in_any_order_and_company(plan):
    first = released(PAIRS, plan)
    assert released([("eve", "x"), *reversed(PAIRS), *PAIRS[:5]], plan).items() >= first.items()
    assert released(PAIRS, plan, noise_key=None) != first


def test_a_repeated_bundle_gives_the_same_records(noise_file, monkeypatch):
    process = transform.EncodeGroups.process

    def twice(self, group, release_id, window=beam.DoFn.WindowParam):
        blocks = list(group[1])
        for order in (blocks, blocks[::-1]):
            yield from process(self, (group[0], order), release_id, window)

    def distinct(noise_key):
        records, _ = run(lambda p: p | beam.Create(PAIRS) | EncodeSets(PLAN, noise_key=noise_key))
        assert len(records) == 4
        return len({record.SerializeToString() for record in records})

    monkeypatch.setattr(transform.EncodeGroups, "process", twice)
    assert (distinct(noise_file), distinct(None)) == (2, 4)


def test_each_launch_of_one_job_graph_and_each_window_has_its_own_noise(noise_file, tmp_path):
    p = pipeline()
    _ = (
        p
        | beam.Create([0, 10])
        | beam.Map(lambda time: window.TimestampedValue(("ada", "a"), time))
        | beam.WindowInto(window.FixedWindows(10))
        | EncodeSets(PLAN, noise_key=noise_file)
        | beam.Map(lambda record, folder: (folder / str(record.salt)).touch(), tmp_path)
    )
    graph = p.to_runner_api(default_environment=environments.EmbeddedPythonEnvironment.default())
    for _ in range(2):
        p.runner.run_via_runner_api(type(graph).FromString(graph.SerializeToString()), p.options)
    assert len(list(tmp_path.glob("[0-9]*"))) == 4


def test_it_is_refused_where_a_retry_could_see_other_contents(noise_file):
    unbounded = stream_pipeline() | Stream() | beam.WindowInto(window.FixedWindows(10))
    panes = (
        pipeline()
        | beam.Create(PAIRS)
        | beam.WindowInto(window.FixedWindows(10), allowed_lateness=5)
    )
    for rows in (unbounded, panes):
        with pytest.raises(DpsetError, match="exactly-once sink"):
            rows | EncodeSets(PLAN, noise_key=noise_file, allow_repeated_release=True)


def test_it_is_neither_a_value_nor_the_master_key(key_file):
    with pytest.raises(MasterKeyError, match="job graph"):
        EncodeSets(PLAN, noise_key=KEY)
    with pytest.raises(MasterKeyError, match="readers hold"):
        run(lambda p: p | beam.Create(PAIRS) | EncodeSets(PLAN, key=key_file, noise_key=key_file))
