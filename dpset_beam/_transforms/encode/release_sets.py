"""A `Release` as a pipeline: the preflight, the charge, the shuffle, the limits and the noise."""

import dataclasses
from typing import Any

import apache_beam as beam
import pyarrow as pa

from dpset_beam._errors import DpsetError
from dpset_beam._mechanisms import entropy
from dpset_beam._release import ledger
from dpset_beam._release.release import Release
from dpset_beam._release.roles import Role
from dpset_beam._transforms.batching.record_batches import as_messages
from dpset_beam._transforms.batching.rows import Columns
from dpset_beam._transforms.encode.encode_groups import EncodeGroups
from dpset_beam._transforms.encode.group_sets import GroupSets
from dpset_beam._transforms.encode.window_checks import DeclaredWindows, check_windowing
from dpset_beam._transforms.graph import context, guards, windows
from dpset_beam._transforms.graph.gates import CheckTotals, after
from dpset_beam.set_encoding_pb2 import SetEncoding

_ROSTER_SLICE = 2**18


@dataclasses.dataclass(eq=False, repr=False)
class ReleaseSets(beam.PTransform):
    """What `EncodeSets` does, for a release that may also have an output and limits."""

    release: Release
    columns: Columns
    users: beam.PCollection | pa.Array | None
    expected_rows: int | None
    allow_repeats: bool = False
    batched: bool = True

    def __post_init__(self) -> None:
        self.with_output_types(pa.RecordBatch if self.batched else SetEncoding)

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        pipeline, release = rows.pipeline, self._in_context(rows)
        guards.guard(pipeline, *release.paths)
        check_windowing(rows, release, allow_repeats=self.allow_repeats)
        release.preflight(offline=guards.only_builds(pipeline))
        declared = None if self.allow_repeats else DeclaredWindows(rows.windowing.windowfn)
        groups = rows | GroupSets(self.columns, self.expected_rows, self._roster(rows), declared)
        charge = _charge(pipeline, release.account) if release.account else None
        gates = list(filter(None, [charge, _limit_rejected(rows, release)]))
        step = EncodeGroups(release, rows.windowing.windowfn.get_window_coder())
        encode = beam.ParDo(step, _release_id(pipeline, release, gates))
        outputs = encode.with_output_types(pa.RecordBatch).with_outputs("users", main="records")
        records, users = groups | "Encode" >> outputs
        if release.max_unlisted is not None:
            totals = users | beam.Map(lambda batch: tuple(batch[0].to_pylist()))
            gate = totals | "Limit unlisted" >> CheckTotals(release.check_unlisted)
            records = after(records, "Hold", gate)
        records = records if self.batched else as_messages(records)
        context.of(pipeline).records[records] = context.RecordSource((release.facts,), charge)
        return records

    def display_data(self) -> dict[str, Any]:
        return {"epsilon": self.release.plan.epsilon, "plan": repr(self.release.plan)}

    def _in_context(self, rows: beam.PCollection) -> Release:
        """The release, with what only the pipeline knows."""
        output, account = self.release.output, self.release.account
        if account and not account.inputs:
            paths = context.of(rows.pipeline).paths
            read = (each.path for each in paths if each.role in (Role.INPUT, Role.ROSTER))
            account = dataclasses.replace(account, inputs=tuple(dict.fromkeys(read)))
        if guards.saving_flags(rows.pipeline.options):
            # Each launch is a job of its own, which checks its store and refunds no other.
            output, account = None, account and dataclasses.replace(account, job=None)
        ids = context.cleaning_of(rows)
        return dataclasses.replace(self.release, ids=ids, output=output, account=account)

    def _roster(self, rows: beam.PCollection) -> beam.PCollection | None:
        users = self.users
        if isinstance(users, pa.Array):
            # A slice would be pickled with the whole array; concatenating it makes a copy.
            firsts = range(0, len(users), _ROSTER_SLICE)
            slices = [pa.concat_arrays([users.slice(first, _ROSTER_SLICE)]) for first in firsts]
            users = rows.pipeline | "Roster" >> beam.Create(slices).with_output_types(Any)
        if users is not None and not (windows.is_one_batch(rows) and windows.is_one_batch(users)):
            raise DpsetError(
                "a roster needs bounded rows and users in the global window, since a window with "
                "no rows would get no records; run one batch job for each period"
            )
        return users


def _charge(pipeline: beam.Pipeline, account: ledger.Account) -> beam.PCollection:
    """Charges the ledger from inside the running job, so that each launch of a template pays."""
    start = pipeline | "Open ledger" >> beam.Impulse()
    # As a side input the id is fixed before the charge, however often a runner repeats that.
    drawn = beam.pvalue.AsSingleton(start | "Name charge" >> beam.Map(lambda _: ledger.new_id()))
    return start | "Charge" >> beam.Map(lambda _, id: account.charge(id), drawn)


def _release_id(pipeline: beam.Pipeline, release: Release, gates: list[beam.PCollection]) -> Any:
    """A side input that no noise is drawn without. Each launch of a template draws its own."""
    if release.noise_key is None and not gates:
        return b""
    draw = "Draw release id" >> beam.Map(lambda _: entropy.new_release_id())
    return beam.pvalue.AsSingleton(after(pipeline | beam.Impulse() | draw, "Wait", *gates))


def _limit_rejected(rows: beam.PCollection, release: Release) -> beam.PCollection | None:
    if release.max_rejected is None:
        return None
    (source,) = context.row_sources(rows)
    counts = source.counts | beam.FlatMap(lambda batch: batch.to_pylist())
    totals = counts | "Rows" >> beam.Map(lambda n: (n["read"] + n["skipped"], n["rejected"]))
    return totals | "Limit rejected" >> CheckTotals(release.check_rejected)
