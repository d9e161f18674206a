"""All that the transforms rely on in Beam that Beam does not promise.

tests/test_beam_internals.py holds each function against the installed Beam.
"""

import dataclasses
import functools
import inspect
import itertools
from collections.abc import Callable, Container, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.internal import pickler
from apache_beam.runners.runner import PipelineRunner
from apache_beam.transforms.core import Windowing

# The ends of the names of the functions that Beam wraps around a user's.
_WRAPPERS = tuple(f"{kind}.<locals>.<lambda>" for kind in ("Filter", "Map", "MapTuple"))
_ENVELOPES = (beam.TaggedOutput, beam.window.TimestampedValue)


def inputs_of(pcoll: beam.PCollection, *, with_sides: bool = False) -> list[beam.PCollection]:
    """The collections that went into the step that made this one."""
    step = pcoll.producer
    return (
        [*_inputs(step), *(side.pvalue for side in step.side_inputs if with_sides)] if step else []
    )


def inputs_through(pcoll: beam.PCollection, *kinds: Any) -> list[beam.PCollection]:
    """The inputs of a transform of one of these kinds, if such a one made the collection."""
    step = pcoll.producer
    while step is not None and not any(_is_a(step.transform, kind) for kind in kinds):
        step = step.parent
    return _inputs(step) if step else []


def on_apply(pipeline: beam.Pipeline, listener: Callable[[Any, Any], None]) -> None:
    """From now on, tells the listener of each transform and its input, before it is applied."""
    apply = pipeline.apply

    def told(transform: Any, pvalueish: Any = None, label: str | None = None) -> Any:
        listener(transform, pvalueish)
        return apply(transform, pvalueish, label)

    vars(pipeline).setdefault("apply", told)


def before_run(pipeline: beam.Pipeline, action: Callable[[], None]) -> None:
    """Has the action called when the pipeline is run, before the runner sees it."""
    run = pipeline.run

    def prepared(*arguments: Any, **options: Any) -> Any:
        action()
        return run(*arguments, **options)

    vars(pipeline).setdefault("run", prepared)


def do_fn_of(transform: beam.ParDo) -> Any:
    """The ParDo's own copy of its DoFn, which may be changed until the pipeline is run."""
    return transform.fn


@dataclasses.dataclass
class Unit:
    """A transform in a graph, with the primitive steps that it consists of."""

    transform: beam.PTransform
    outputs: list[beam.PCollection]
    steps: list[Any]

    @property
    def inputs(self) -> set[beam.PCollection]:
        """All that its steps read."""
        sides = {side.pvalue for step in self.steps for side in step.side_inputs}
        return sides.union(*map(_inputs, self.steps))

    def silence(self, keep: Container[beam.PCollection]) -> None:
        """Makes its ParDos do nothing, except those that make the collections to keep."""
        for step in self.steps:
            is_kept = any(output in keep for output in step.outputs.values())
            if isinstance(step.transform, beam.ParDo) and not is_kept:
                step.transform.fn = step.transform.dofn = _Nothing()


class _Nothing(beam.DoFn):
    def process(self, element: Any, *sides: Any, **named: Any) -> None:
        pass


def units_of(pipeline: beam.Pipeline, whole: Any) -> list[Unit]:
    """A pipeline's primitive steps in order, where a transform of the kind `whole` is one unit."""

    def below(step: Any, kind: Any) -> Iterator[Any]:
        for part in step.parts:
            is_whole = not part.parts or isinstance(part.transform, kind)
            yield from [part] if is_whole else below(part, kind)

    return [
        Unit(step.transform, list(step.outputs.values()), list(below(step, ())) or [step])
        for step in below(pipeline.transforms_stack[0], whole)
    ]


def is_predicate(transform: Any) -> bool:
    """Whether this is a Filter, or the step that does the work of a Partition."""
    is_partition = isinstance(getattr(transform, "fn", None), beam.Partition.ApplyPartitionFnFn)
    return is_partition or _is_a(transform, beam.Filter)


def runs_user_code(transform: Any) -> bool:
    """Whether this is a ParDo, Map or the like, with a function that is neither Beam's nor ours."""
    if not isinstance(transform, beam.ParDo):
        return False
    function = transform.fn.process
    if getattr(function, "__qualname__", "").endswith(_WRAPPERS):
        function = inspect.getclosurevars(function).nonlocals.get("fn", function)
    package = str(getattr(function, "__module__", "")).partition(".")[0]
    return is_predicate(transform) or package not in ("apache_beam", "dpset_beam")


def trial_function(transform: beam.ParDo) -> Callable[[Any], list[Any]]:
    """Returns a function that runs a fresh copy of a step on one element, and lists its outputs.

    Each side input is `[None]`. So is each attribute that a DoFn leaves for its `setup` to fill.
    """

    def filled(value: Any) -> Any:
        return [None] if isinstance(value, beam.pvalue.AsSideInput) else value

    args, named = transform.raw_side_inputs
    call = transform.fn, list(map(filled, args)), {k: filled(v) for k, v in named.items()}

    def outputs_for(element: Any) -> list[Any]:
        fn, args, named = pickler.loads(pickler.dumps(call))
        if inspect.ismethod(process := fn.process) and process.__self__ is fn:
            process = functools.partial(process.__func__, _WithoutSetup(fn))
        outputs = itertools.islice(process(element, *args, **named) or (), 100)
        return [each.value if isinstance(each, _ENVELOPES) else each for each in outputs]

    return outputs_for


class _WithoutSetup:
    def __init__(self, fn: beam.DoFn) -> None:
        self.__fn = fn

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.__fn, name, None)
        return [None] if value is None or (isinstance(value, list) and not value) else value


def maker_of(pcoll: beam.PCollection) -> Any:
    """The innermost transform that made the collection."""
    return pcoll.producer and pcoll.producer.transform


def label_of(pcoll: beam.PCollection) -> str:
    """The full name of the step that made the collection."""
    return pcoll.producer.full_label


def with_windowing(pcoll: beam.PCollection, windowing: Windowing) -> beam.PCollection:
    """Declares a windowing without assigning windows anew, as Beam's own Reshuffle does."""
    pcoll._windowing = windowing
    return pcoll


def replace_runner(pipeline: beam.Pipeline, runner: PipelineRunner) -> None:
    pipeline.runner = runner


def runs_on(pipeline: beam.Pipeline, *runners: str) -> bool:
    """Tells a runner by its name, since importing it can need libraries that are not installed."""
    kinds = {kind.__name__ for kind in type(pipeline.runner).__mro__}
    return any(f"{name}Runner" in kinds for name in runners)


def _inputs(step: Any) -> list[beam.PCollection]:
    return [each for each in step.inputs if isinstance(each, beam.PCollection)]


def _is_a(transform: Any, kind: Any) -> bool:
    if kind is not beam.Filter:
        return isinstance(transform, kind)
    # `Filter` is a function, whose only trace is the name of the callable that it makes.
    process = getattr(getattr(transform, "fn", None), "process", None)
    return getattr(process, "__qualname__", "").startswith("Filter.<locals>.")
