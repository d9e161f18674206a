"""Charges a ledger from inside the running job, so that each launch of a template pays too."""

import dataclasses

import apache_beam as beam

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError
from dpset_beam._release import ledger
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._transforms.graph import graph, guards, windows

_CHARGES = "dpset_charges"


def charge(
    rows: beam.PCollection, bill: ledger.Account | None, *, allow_repeats: bool
) -> list[beam.pvalue.AsSingleton]:
    """The `Charge`, if any, as a side input. A step that takes it waits until the ε is spent."""
    if bill is None:
        return []
    if allow_repeats or not windows.is_one_batch(rows):
        raise DpsetError(
            "a ledger must know the cost ahead, but each window and each pane is another release. "
            "Run one batch job for each period, in the global window with the default trigger and "
            "without allow_repeated_release"
        )
    pipeline = rows.pipeline
    guards.guard(pipeline, JobPath("the ledger", Role.LEDGER, bill.directory))
    read = (use.path for use in guards.uses(pipeline) if use.role in (Role.INPUT, Role.ROSTER))
    bill = dataclasses.replace(bill, inputs=bill.inputs or tuple(dict.fromkeys(read)))
    if guards.only_builds(pipeline):
        # The launches of a template are different jobs, and must not refund each other.
        bill = dataclasses.replace(bill, job=None)
    if _filesystem.is_local(bill.directory) or not guards.only_builds(pipeline):
        bill.check()

    start = pipeline | "Open ledger" >> beam.Impulse()
    # As a side input the id is fixed before the charge, however often a runner repeats that.
    drawn = beam.pvalue.AsSingleton(start | "Name charge" >> beam.Map(_new_id))
    return [beam.pvalue.AsSingleton(start | "Charge" >> beam.Map(_charge, bill, drawn))]


def with_charges(records: beam.PCollection, charges: list[beam.pvalue.AsSingleton]) -> None:
    setattr(records, _CHARGES, [side.pvalue for side in charges])


def charges_of(records: beam.PCollection) -> list[beam.pvalue.AsSingleton]:
    """The `Charge` of each release behind these records, as side inputs."""
    origins = graph.origins(
        records, lambda pcoll: [] if hasattr(pcoll, _CHARGES) else graph.inputs(pcoll.producer)
    )
    found = (paid for origin in origins for paid in getattr(origin, _CHARGES, ()))
    return list(map(beam.pvalue.AsSingleton, found))


def _new_id(_: bytes) -> str:
    return ledger.new_id()


def _charge(_: bytes, bill: ledger.Account, id: str) -> ledger.Charge:
    return bill.charge(id)
