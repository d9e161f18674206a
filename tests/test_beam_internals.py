"""Each thing that the package relies on and Beam does not promise. A failure here names it."""

import importlib.util
import subprocess
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.runner import PipelineRunner
from apache_beam.transforms.core import Windowing

from dpset_beam import _beam_internals
from dpset_beam._transforms.graph import beam_internals
from tests.support import ROOT, pipeline


def test_a_collection_knows_the_inputs_of_its_step():
    p = pipeline()
    main, side = p | "a" >> beam.Impulse(), p | "b" >> beam.Impulse()
    made = main | beam.Map(max, beam.pvalue.AsIter(side))
    assert beam_internals.inputs_of(made) == [main]
    assert beam_internals.inputs_of(made, with_sides=True) == [main, side]
    assert beam_internals.inputs_of(main) == []


def test_a_collection_knows_the_composite_that_made_it():
    start = pipeline() | beam.Impulse()
    assert beam_internals.inputs_through(start | beam.Reshuffle(), beam.Reshuffle) == [start]


def test_a_filter_can_be_told_from_a_map():
    start = pipeline() | beam.Impulse()
    assert beam_internals.inputs_through(start | beam.Filter(len), beam.Filter) == [start]
    assert beam_internals.inputs_through(start | beam.Map(len), beam.Filter) == []


def test_a_declared_windowing_is_passed_on():
    fixed = Windowing(beam.window.FixedWindows(5))
    declared = beam_internals.with_windowing(pipeline() | beam.Impulse(), fixed)
    assert (declared | beam.Map(len)).windowing == fixed


def test_a_pipeline_runs_on_the_runner_that_replaced_its_own():
    class OtherRunner(PipelineRunner):
        def run_pipeline(self, pipeline, options):
            return "ran"

    p = pipeline()
    assert beam_internals.runs_on(p, "Flink", "FnApi")
    beam_internals.replace_runner(p, OtherRunner())
    assert (p.run(), beam_internals.runs_on(p, "FnApi")) == ("ran", False)


def test_file_systems_keep_the_last_options():
    FileSystems.set_options(options := PipelineOptions([]))
    assert _beam_internals.storage_options() is options
    FileSystems.set_options(None)
    assert _beam_internals.storage_options() is None


def test_beams_options_can_be_listed():
    actions = _beam_internals.option_actions()
    assert (actions["--runner"].nargs, actions["--streaming"].nargs) == (None, 0)


def test_a_workers_error_ends_in_its_step():
    with pytest.raises(Exception, match="division") as failure, pipeline() as p:
        _ = p | beam.Impulse() | beam.Map(lambda _: 1 / 0)
    last_line = str(failure.value).strip().splitlines()[-1]
    assert _beam_internals.STEP_SUFFIX.sub("", last_line).endswith("division by zero")


@pytest.mark.skipif(beam.__version__.startswith("2.76."), reason="it has no such message")
def test_beam_still_words_a_missing_gcp_extra_so():
    source = Path(beam.__file__).parent / "io/gcp/gcsio.py"
    assert _beam_internals.GCP_MISSING in source.read_text()


@pytest.mark.parametrize("name", _beam_internals.CLOUD_MODULES)
def test_the_optional_cloud_modules_keep_their_names(name):
    assert importlib.util.find_spec(name)


def test_no_other_module_reaches_into_beam():
    search = r"\.producer\b|\._windowing\b|_pipeline_options\b|_BeamArgumentParser|__qualname__"
    found = subprocess.run(
        ["grep", "-rlE", "--include=*.py", search, "dpset_beam"], cwd=ROOT, stdout=subprocess.PIPE
    )
    assert {Path(path).name.lstrip("_") for path in found.stdout.decode().split()} == {
        "beam_internals.py"
    }


def test_a_pipeline_tells_of_each_transform_and_a_predicate_can_be_called():
    p, seen = pipeline(), []
    start = p | beam.Impulse()
    beam_internals.on_apply(p, lambda transform, _: seen.append(transform))
    _ = start | "named" >> beam.Filter(lambda x, side: x in side, beam.pvalue.AsList(start))
    _ = start | beam.Partition(lambda x, count: x % count, 3)
    predicates = filter(beam_internals.is_predicate, seen)
    keep, *_, part = map(beam_internals.trial_function, predicates)
    assert (keep(None), keep(6), part(5)) == ([None], [], [5])


@pytest.mark.parametrize(
    "kind", [beam.FlatMap, beam.Map, beam.Filter, beam.MapTuple, beam.FlatMapTuple]
)
def test_a_users_step_can_be_told_from_beams_own(kind):
    made = pipeline() | beam.Create([(1,)]) | kind(_listed)
    assert beam_internals.runs_user_code(beam_internals.maker_of(made))
    assert not beam_internals.runs_user_code(beam_internals.maker_of(made | beam.Reshuffle()))


def _listed(element):
    return [element]
