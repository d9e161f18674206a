"""Passes blocks by reference when the whole job runs in one process.

The embedded runner copies what it shuffles many times, on one thread, and holds several copies
at once. The command line, whose process ends with its job, has it shuffle tickets instead.
"""

import uuid

import apache_beam as beam
from apache_beam.options.pipeline_options import (
    DebugOptions,
    DirectOptions,
    PipelineOptions,
    TypeOptions,
)

_EXPERIMENT = "dpset_blocks_by_reference"
_held: dict[bytes, bytes] = {}


def enable(options: PipelineOptions) -> None:
    options.view_as(DebugOptions).add_experiment(_EXPERIMENT)


def block_type(pipeline: beam.Pipeline) -> type:
    """The type hint for blocks that exactly one later stage reads."""
    options, checks = pipeline.options, pipeline.options.view_as(TypeOptions)
    enabled = options.view_as(DebugOptions).lookup_experiment(_EXPERIMENT)
    # A ticket can be handed in only once, and a block is no instance of its hint.
    is_tested = (
        options.view_as(DirectOptions).direct_runner_bundle_repeat
        or checks.runtime_type_check
        or checks.performance_runtime_type_check
    )
    return _HeldBlock if enabled and not is_tested else bytes


class _HeldBlock(bytes):
    """Only a hint, which selects the coder. The elements stay plain bytes."""


class _TicketCoder(beam.coders.Coder):
    def encode(self, value: bytes) -> bytes:
        ticket = uuid.uuid4().bytes
        _held[ticket] = value
        return ticket

    def decode(self, encoded: bytes) -> bytes:
        return _held.pop(encoded)

    def estimate_size(self, value: bytes) -> int:
        return len(value)


beam.coders.registry.register_coder(_HeldBlock, _TicketCoder)
