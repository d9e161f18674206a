"""All that the transforms rely on in Beam that Beam does not promise.

tests/test_beam_internals.py holds each function against the installed Beam.
"""

import inspect
from collections.abc import Callable
from typing import Any

import apache_beam as beam
from apache_beam.runners.runner import PipelineRunner
from apache_beam.transforms.core import Windowing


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


def predicate_of(transform: Any, side_value: Any) -> Callable[[Any], Any] | None:
    """What a Filter or a Partition calls for an element, with this value for each side input."""
    if isinstance(transform, beam.Partition):
        function = transform.fn.partition_for
    elif _is_a(transform, beam.Filter):
        function = transform.fn.process
    else:
        return None

    def filled(value: Any) -> Any:
        return side_value if isinstance(value, beam.pvalue.AsSideInput) else value

    args, named = transform.raw_side_inputs
    named = {name: filled(value) for name, value in named.items()}
    return lambda element: function(element, *map(filled, args), **named)


def process_of(transform: beam.ParDo) -> Callable[..., Any]:
    """The function that a Filter, a Map or a FlatMap was given, or the `process` of a ParDo."""
    process = transform.fn.process
    is_wrapper = process.__qualname__.startswith(("Filter.<locals>.", "Map.<locals>."))
    return inspect.getclosurevars(process).nonlocals["fn"] if is_wrapper else process


def maker_of(pcoll: beam.PCollection) -> Any:
    """The innermost transform that made the collection."""
    return pcoll.producer.transform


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
