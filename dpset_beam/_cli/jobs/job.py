"""What the commands that run a pipeline share: the options, the checks ahead, and the run."""

import argparse
import collections
import contextlib
from collections.abc import Callable

import apache_beam as beam
from apache_beam.metrics import MetricsFilter
from apache_beam.options.pipeline_options import StandardOptions

from dpset_beam import _filesystem, _inputs, _progress
from dpset_beam._cli.flags import flags, paths
from dpset_beam._cli.flags.input_flags import input_format
from dpset_beam._cli.flags.window_flags import window_of
from dpset_beam._cli.jobs import beam_options
from dpset_beam._cli.jobs.outcome import Outcome
from dpset_beam._cli.jobs.shipping import shipped
from dpset_beam._cli.terminal import messages, watch
from dpset_beam._cli.terminal.text import counted
from dpset_beam._errors import DpsetError
from dpset_beam._filesystem.publishing import stopping
from dpset_beam._ids import secret_keys
from dpset_beam._ids.queries import CommandIds
from dpset_beam._periods.periods import Periods
from dpset_beam._release import retries
from dpset_beam._release.collecting import report_uploads
from dpset_beam._release.due_periods import report_left_out
from dpset_beam._release.ledger import Account
from dpset_beam._release.output import Output
from dpset_beam._release.release import Release
from dpset_beam._store.manifest import Manifest
from dpset_beam._store.window import Window, open_window
from dpset_beam._store.window_snapshot import open_generation
from dpset_beam._transforms.counters import NAMESPACE
from dpset_beam._transforms.encode import release_periods
from dpset_beam._transforms.graph import context, guards, skipping
from dpset_beam._transforms.graph.beam_internals import runs_on
from dpset_beam._transforms.io.read_pairs import ReadFiles, ReadUsers

Counters = collections.Counter[str]
Build = Callable[[beam.Pipeline], object]

_REHEARSED_BYTES = 2**28


class Job:
    """A command's pipeline. A remote job's key may exist on its workers only."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args, self._pipeline = args, beam_options.new_pipeline(args)
        self._is_embedded = beam_options.is_embedded(self._pipeline.options)
        self._only_builds = guards.only_builds(self._pipeline)
        self.is_dry_run = args.dry_run or guards.is_dry_run(self._pipeline)
        self.key, self.ids = flags.key_of(args), CommandIds("trimmed")
        if self._is_embedded:
            secret_keys.resolved_key(self.key)
        guards.check_reachable(self._pipeline, paths.given(args))
        self._files: list[_inputs.InputFile] = []
        # With these, rows are read with their times.
        self.periods: Periods | None = None

    def can_see(self, path: str) -> bool:
        """Whether the path may be looked at. Building a job without running it contacts nothing."""
        return _filesystem.is_local(path) or not self._only_builds

    def open_store(self, store: str) -> Manifest | None:
        """Checks a store or a window, and its key. From now on, ids are cleaned as its own were.

        There is no manifest for an export, or for a store that may not be looked at.
        """
        store, manifest = _filesystem.absolute(store), None
        if self.can_see(store) and not _filesystem.is_file(store):
            manifest = open_window(
                store, window_of(self._args) if "last" in self._args else Window()
            )
        if manifest and (self._is_embedded or self.key is None):
            open_generation(store, manifest, secret_keys.resolved_key(self.key)).check_key()
        self.ids = CommandIds(manifest.ids if manifest else None)
        return manifest

    @property
    def format(self) -> _inputs.InputFormat:
        return input_format(self._args, trim=self.ids.trims).with_times(self.periods)

    def read(self, pipeline: beam.Pipeline, *, keep_missing: bool = False) -> beam.PCollection:
        """The pairs in the input files."""
        args = self._args
        if not self._files and all(map(self.can_see, args.inputs)):
            self._files = _inputs.find_files(args.inputs)
        is_real = pipeline is self._pipeline
        return pipeline | ReadFiles(
            args.inputs,
            self.format,
            args.rejects,
            keep_missing,
            is_real,
            strict=args.strict_workers,
        )

    def read_users(
        self, pipeline: beam.Pipeline, path: str, label: str = "ReadUsers"
    ) -> beam.PCollection:
        return pipeline | label >> ReadUsers(path, self.format, self._args.strict)

    def expected_rows(self) -> int | None:
        return _inputs.estimate_rows(self._files, self.format) if self._files else None

    def for_timeline(self, release: Release, output: Output, periods: Periods) -> Release:
        """Returns the release of a timeline's due periods, and from now on reads rows' times."""
        self.periods = periods
        return release_periods.for_timeline(release, output, periods, self._pipeline)

    def skips(self, release: Release) -> bool:
        """Does what --skip-existing asks for, and says whether the store is there already."""
        store = release.output.path if release.output else ""
        if not skipping.is_released(self._pipeline, store, [release.facts], [release]):
            return False
        if self.is_dry_run:
            messages.would(f"keep the store {self._args.output}, and charge nothing")
        else:
            retries.settle(store)
            messages.say(f"Skipped {self._args.output}, which is released with these options.")
        self._args.outcome.fields["status"] = "checked" if self.is_dry_run else "skipped"
        return True

    def run(
        self,
        build: Build,
        would: str,
        account: Account | None = None,
        rehearse: Build | None = None,
    ) -> Counters | None:
        """The finished job's counters; None if it was only checked, built or submitted.

        The `account` is refunded whatever the job has not published, unless it is left running. A
        dry run builds the job, runs `rehearse` here or else reads the input, and says `would`.
        """
        pipeline, options = self._pipeline, self._pipeline.options
        outcome: Outcome = self._args.outcome
        with shipped(options, paths.given(self._args), self.can_see):
            guards.guard(pipeline)
            build(pipeline)
            if self.is_dry_run:
                if not self._args.dry_run and runs_on(pipeline, "Dataflow"):
                    pipeline.run()  # Dataflow checks the job, and does not submit it.
                self._rehearse(rehearse or self.read)
                messages.would(would)
                outcome.fields["status"] = "checked"
                return None
            if self._only_builds or options.view_as(StandardOptions).no_wait_until_finish:
                pipeline.run()
                outcome.fields["status"] = "submitted"
                return None
            counters = _wait_for(pipeline, outcome, account)
            outcome.fields["counts"] = dict(+counters)
        self.ids.warn_if(counters["ids_trimmed"])
        rejects = getattr(self._args, "rejects", "")
        messages.report_left_out(counters["rows_skipped"], counters["rows_rejected"], rejects)
        report_left_out(counters)
        report_uploads(counters)
        return counters

    def _rehearse(self, build: Build) -> None:
        if sum(file.size for file in self._files) > _REHEARSED_BYTES:
            _inputs.check_files(self._files, self.format)
            messages.say("The input is large, so only the start of each file was checked.")
        elif self._files:
            build(pipeline := beam_options.embedded_twin(self._pipeline))
            counters = _wait_for(pipeline, self._args.outcome)
            messages.report_left_out(counters["rows_skipped"], 0, "")
            report_left_out(counters)
            report_uploads(counters)
            if not self.periods and (users := counters["users_encoded"]):
                kind = "pool" if self._args.pools else "user"
                messages.say(f"The input has {counted(users, kind)} to encode.")


def _wait_for(
    pipeline: beam.Pipeline, outcome: Outcome, account: Account | None = None
) -> Counters:
    is_embedded, known = beam_options.is_embedded(pipeline.options), context.of(pipeline)
    outcome.is_out_of_sight = not is_embedded

    def settle() -> None:
        """Refunds what was not published. Staging goes only once the job cannot publish it."""
        for job in [*known.sinks, *([account.job] if account and account.job else [])]:
            stopping.stop(job)
        if (account and account.refund()) or is_embedded:
            outcome.is_out_of_sight = False
            known.discard_staged()

    def give_up() -> None:
        settle()
        outcome.fail(MemoryError(), messages.OUT_OF_MEMORY)

    with (
        _progress.shown(),
        watch.memory_guard(give_up) if is_embedded else contextlib.nullcontext(),
    ):
        try:
            result = pipeline.run()
            state = result.wait_until_finish()
        except BaseException as failure:
            if is_embedded or isinstance(failure, Exception):  # An interrupt stops no remote job.
                settle()
            raise
    settle()
    if state not in (None, "DONE"):
        raise DpsetError(f"the job ended in the state {state}; see the runner's logs")
    counters: Counters = collections.Counter()
    for counter in result.metrics().query(MetricsFilter().with_namespace(NAMESPACE))["counters"]:
        counters[counter.key.metric.name] += counter.result or 0
    return counters
