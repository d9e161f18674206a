import hashlib

import apache_beam as beam
import pytest
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.transforms import trigger, window

from dpset_beam import DpsetError, EncodeSets, Plan, ReadPairs, WriteEncodings, _filesystem
from dpset_beam._release import ledger
from dpset_beam._release.release import Release
from dpset_beam._transforms.batching.rows import Columns
from dpset_beam._transforms.encode.release_sets import ReleaseSets
from tests.emulators import on
from tests.support import pipeline

ROWS = [("ann", "tea"), ("bob", "jam")]


def encoded(p, root, **options):
    return p | beam.Create(ROWS) | EncodeSets(Plan(1), ledger=f"{root}/ledger", **options)


def entries(root):
    return ledger.read(f"{root}/ledger")


def manifest_hash(store):
    return hashlib.sha256(_filesystem.read(f"{store}/_manifest.json")).hexdigest()


@on("local", "s3")
def test_one_charge_covers_every_store_of_the_same_records(root):
    _filesystem.write(f"{root}/in.csv", b"user,item\nann,tea\nbob,jam\n")
    plan, stores = Plan(1, max_items=4, truncate=True), [f"{root}/all", f"{root}/some"]
    with pipeline() as p:
        records = p | ReadPairs(f"{root}/in.csv") | EncodeSets(plan, ledger=f"{root}/ledger")
        _ = records | "All" >> WriteEncodings(stores[0])
        _ = records | beam.Filter(lambda r: r.user == "ann") | "Some" >> WriteEncodings(stores[1])
    (entry,) = entries(root)
    assert (entry.cost, entry.state, entry.inputs) == (2, "published", [f"{root}/in.csv"])
    assert entry.stores == {store: manifest_hash(store) for store in stores}


@pytest.mark.parametrize("flag", ["--direct_runner_bundle_repeat=2", "--runtime_type_check"])
def test_a_repeated_step_pays_once(tmp_path, flag):
    with pipeline(flag) as p:
        _ = encoded(p, tmp_path, budget=1) | WriteEncodings(tmp_path / "store")
    assert [entry.state for entry in entries(tmp_path)] == ["published"]


def test_each_launch_of_a_saved_graph_pays_before_it_makes_a_record(tmp_path, repeats):
    seen, template = tmp_path / "seen", pipeline()

    def sink(record):
        with seen.open("a") as file:
            print(len(entries(tmp_path)), file=file)

    _ = encoded(template, tmp_path, budget=2) | beam.Map(sink)
    saved = template.to_runner_api().SerializeToString()
    assert not (tmp_path / "ledger").exists()

    def launch():
        graph = beam_runner_api_pb2.Pipeline.FromString(saved)
        beam.Pipeline.from_runner_api(graph, template.runner, template.options).run()

    launch()
    launch()
    with pytest.raises(Exception, match="would pass the budget of 2"):
        launch()
    assert seen.read_text().split() == sorted(["1", "1", "2", "2"] * (1 + repeats))
    with pytest.raises(DpsetError, match="would pass the budget of 2"):
        encoded(pipeline(), tmp_path)


def test_a_failed_pipeline_stays_charged_since_any_sink_may_have_published(tmp_path):
    with pytest.raises(Exception, match="division"), pipeline() as p:
        _ = encoded(p, tmp_path) | beam.Map(lambda _: 1 / 0)
    assert ledger.spent(entries(tmp_path)) == 1


def test_a_job_that_was_refunded_while_it_ran_publishes_nothing(tmp_path):
    store = str(tmp_path / "store")
    account = ledger.account(tmp_path / "ledger", 1, Plan(1), store=store)
    p = pipeline()
    records = (
        p
        | beam.Create(ROWS)
        | ReleaseSets(Release(plan=Plan(1), account=account), Columns("user", "item"), None, None)
    )
    _ = records | beam.Map(lambda record: (account.refund(), record)[1]) | WriteEncodings(store)
    with pytest.raises(Exception, match="may not publish"):
        p.run()
    assert (_filesystem.sizes(store), ledger.spent(entries(tmp_path))) == ({}, 0)


def test_a_dry_run_checks_the_budget_and_charges_nothing(tmp_path):
    with pipeline("--dry_run=True") as p:
        _ = encoded(p, tmp_path, budget=1) | WriteEncodings(tmp_path / "store")
    with pytest.raises(DpsetError, match="would pass the budget"):
        encoded(pipeline("--dry_run=True"), tmp_path, budget=0.5)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("windowing", "allow"),
    [
        (beam.WindowInto(window.FixedWindows(60)), False),
        (beam.WindowInto(window.SlidingWindows(60, 20)), True),
        (
            beam.WindowInto(
                window.GlobalWindows(),
                trigger.Repeatedly(trigger.AfterCount(1)),
                trigger.AccumulationMode.DISCARDING,
            ),
            True,
        ),
    ],
    ids=["fixed", "sliding", "panes"],
)
def test_a_windowing_of_unknown_cost_is_refused(tmp_path, windowing, allow):
    encode = EncodeSets(Plan(1), ledger=tmp_path, allow_repeated_release=allow)
    with pytest.raises(DpsetError, match="must know the cost ahead"):
        _ = pipeline() | beam.Create(ROWS) | windowing | encode


@pytest.mark.parametrize("store", [".", "ledger", "ledger/store"])
def test_a_ledger_and_a_store_may_not_overlap(tmp_path, store):
    with pytest.raises(DpsetError, match=r"lies inside|would replace"):
        _ = encoded(pipeline(), tmp_path) | WriteEncodings(tmp_path / store)
