"""A `Release` as a pipeline: the preflight, the charge, the shuffle, the limits and the noise."""

import dataclasses
from collections.abc import Iterator
from datetime import date
from typing import Any

import apache_beam as beam
import pyarrow as pa

from dpset_beam._errors import BudgetError, DpsetError
from dpset_beam._mechanisms import entropy
from dpset_beam._release.exclusion import TOO_LATE, checked_opt_outs, in_both_spellings
from dpset_beam._release.release import Release
from dpset_beam._release.roles import Role
from dpset_beam._transforms.batching.record_batches import as_messages
from dpset_beam._transforms.batching.rows import Columns
from dpset_beam._transforms.encode import charging
from dpset_beam._transforms.encode.encode_groups import EncodeGroups, headcounts
from dpset_beam._transforms.encode.group_sets import GroupSets
from dpset_beam._transforms.encode.user_lists import CleanUsers, Users, as_collection
from dpset_beam._transforms.encode.window_checks import DeclaredWindows, check_windowing
from dpset_beam._transforms.graph import context, guards, row_tests, skipping, windows
from dpset_beam._transforms.graph.gates import CheckTotals, after
from dpset_beam._warnings import report, strictly, warn
from dpset_beam.set_encoding_pb2 import SetEncoding


@dataclasses.dataclass(eq=False, repr=False)
class ReleaseSets(skipping.Skippable):
    """What `EncodeSets` does, for a release that may also have an output and limits."""

    release: Release
    columns: Columns
    users: Users | None
    expected_rows: int | None
    allow_repeats: bool = False
    batched: bool = True
    exclude_users: Users | None = None

    def __post_init__(self) -> None:
        self.with_output_types(pa.RecordBatch if self.batched else SetEncoding)

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        pipeline, release, roster = rows.pipeline, self._checked(rows), self._roster(rows)
        columns = dataclasses.replace(
            self.columns, strict=release.strict, pools=release.plan.pools or 0
        )
        declared = None if self.allow_repeats else DeclaredWindows(rows.windowing.windowfn)
        listed = roster and roster | "Clean roster" >> CleanUsers(columns, release.ids)
        excluded = self._excluded(rows, columns)
        groups = rows | GroupSets(
            columns, self.expected_rows, listed, declared, excluded, release.due
        )
        charge = charging.charge(pipeline, release.account) if release.account else None
        gates = list(filter(None, [charge, _check_input(release, rows, roster)]))
        step = EncodeGroups(release, rows.windowing.windowfn.get_window_coder())
        encode = beam.ParDo(step, _release_id(pipeline, release, gates))
        outputs = encode.with_output_types(pa.RecordBatch).with_outputs("sizes", main="records")
        records, sizes = groups | "Encode" >> outputs
        if roster is not None:
            gate = sizes | beam.Map(headcounts) | CheckTotals(release.check_roster, (0, 0))
            limits = [gate, *([sizes | _CheckPeriods(release)] if release.due else [])]
            records = after(records, "Hold", *limits) if release.checks_roster else records
        records = records if self.batched else as_messages(records)
        source = context.RecordSource((release.facts,), charge, sizes, release, excluded)
        context.of(pipeline).records[records] = source
        return records

    def _checked(self, rows: beam.PCollection) -> Release:
        release = self._in_context(rows)
        with strictly(release.strict):
            row_tests.check_typed_steps(rows)
            if not release.due and any(each.has_times for each in context.row_sources(rows)):
                warn("only ReadPairs has `periods=`, so this is no timeline; give it to EncodeSets")
            guards.guard(rows.pipeline, *release.paths)
            check_windowing(rows, release, allow_repeats=self.allow_repeats)
            _preflight(release, rows.pipeline)
        return release

    def on_skip(self, output: beam.PCollection) -> None:
        if self.exclude_users is not None:
            report(TOO_LATE)
        known = context.of(output.pipeline)
        release = known.records[output].release
        for number, account in enumerate(known.accounts):
            if release and account is release.account:
                known.accounts[number] = None

    def display_data(self) -> dict[str, Any]:
        return {"epsilon": self.release.plan.epsilon, "plan": repr(self.release.plan)}

    def _in_context(self, rows: beam.PCollection) -> Release:
        """The release, with what only the pipeline knows."""
        output, account = self.release.output, self.release.account
        if account:
            paths = context.of(rows.pipeline).paths
            read = (each.path for each in paths if each.role in (Role.INPUT, Role.ROSTER))
            # Always a copy, so that no two releases share one account.
            inputs = account.inputs or tuple(dict.fromkeys(read))
            account = dataclasses.replace(account, inputs=inputs)
        if guards.saving_flags(rows.pipeline.options):
            # Each launch is a job of its own, which checks its store and refunds no other.
            output, account = None, account and dataclasses.replace(account, job=None)
        ids = context.cleaning_of(rows)
        return dataclasses.replace(self.release, ids=ids, output=output, account=account)

    def _roster(self, rows: beam.PCollection) -> beam.PCollection | None:
        if (given := self.release.record_ids(self.users)) is None:
            return None
        users = as_collection(rows.pipeline, "Roster", given)
        if not (windows.is_one_batch(rows) and windows.is_one_batch(users)):
            raise DpsetError(
                "a roster needs bounded rows and users in the global window, since a window with "
                "no rows would get no records; use a batch job, with `periods=` for a feed"
            )
        return users

    def _excluded(self, rows: beam.PCollection, columns: Columns) -> beam.PCollection | None:
        if self.exclude_users is None:
            return None
        users = as_collection(rows.pipeline, "Excluded", self.exclude_users)
        if not windows.is_one_batch(users):
            raise DpsetError("`exclude_users=` must be bounded, and in the global window")
        cleaning = context.cleaning_of(rows)
        users |= "Clean excluded" >> CleanUsers(columns, cleaning or "exact")
        users |= "Check excluded" >> beam.Map(checked_opt_outs, columns.strict)
        # An opt-out must hold even where it is unknown whether the rows' ids were trimmed.
        return users if cleaning else users | beam.Map(in_both_spellings)


def _preflight(release: Release, pipeline: beam.Pipeline) -> None:
    """A retry may find its budget spent on the very store that a later sink will skip."""
    known, own = context.of(pipeline), release.account
    ahead, is_offline = list(filter(None, known.accounts)), guards.only_builds(pipeline)
    try:
        release.preflight(ahead, offline=is_offline)
    except BudgetError:
        if (
            release.output
            or release.due
            or not any(each.may_be_retry() for each in filter(None, [*ahead, own]))
        ):
            raise
        number = len(known.accounts)

        def check_unless_skipped() -> None:
            if account := known.accounts[number]:
                account.check(filter(None, known.accounts[:number]))

        known.postponed.append(check_unless_skipped)
        skipping.settle_before_run(pipeline)


@beam.ptransform_fn
def _CheckPeriods(sizes: beam.PCollection, release: Release) -> beam.PCollection:
    """A gate on which of a timeline's periods have rows."""

    def with_rows(sets: pa.RecordBatch) -> Iterator[int]:
        assert release.due is not None
        periods = release.due.among(sets["user"].filter(sets["pairs"].to_numpy() > 0))
        yield from map(date.toordinal, periods)

    check = beam.Map(lambda days: release.check_periods(set(map(date.fromordinal, days))))
    return sizes | beam.FlatMap(with_rows) | beam.combiners.ToSet() | check


def _release_id(pipeline: beam.Pipeline, release: Release, gates: list[beam.PCollection]) -> Any:
    """A side input that no noise is drawn without. Each launch of a template draws its own."""
    if release.noise_key is None and not gates:
        return b""
    draw = "Draw release id" >> beam.Map(lambda _: entropy.new_release_id())
    return beam.pvalue.AsSingleton(after(pipeline | beam.Impulse() | draw, "Wait", *gates))


def _check_input(release: Release, *inputs: beam.PCollection | None) -> beam.PCollection | None:
    """A gate on what our readers report of the rows and the roster, if anything depends on it."""
    sources = [source for rows in filter(None, inputs) for source in context.row_sources(rows)]
    reports = list(dict.fromkeys(report for source in sources for report in source.reports))
    if not reports or not (release.strict or release.max_rejected is not None):
        return None
    columns = "whole_rows", "rejected", "warning"
    figures = beam.Map(lambda report: tuple(report[name][0].as_py() for name in columns))
    found = reports | "Reports" >> beam.Flatten() | "Figures" >> figures
    return found | "Check input" >> CheckTotals(release.check_input, (0, 0, ""))
