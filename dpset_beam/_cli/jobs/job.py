"""What the commands that run a pipeline share: the options, the checks ahead, and the run."""

import argparse
import collections
import contextlib
import dataclasses
from collections.abc import Callable, Iterator

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import MetricsFilter
from apache_beam.options.pipeline_options import StandardOptions

from dpset_beam import _filesystem, _inputs, _outputs
from dpset_beam._cli.flags import flags, paths
from dpset_beam._cli.flags.input_flags import input_format
from dpset_beam._cli.jobs import beam_options, spaces
from dpset_beam._cli.jobs.shipping import shipped
from dpset_beam._cli.terminal import messages, text, watch
from dpset_beam._errors import DpsetError
from dpset_beam._ids import secret_keys
from dpset_beam._store.directory import open_manifest
from dpset_beam._store.manifest import Manifest
from dpset_beam._store.snapshot import Snapshot
from dpset_beam._transforms.counters import NAMESPACE
from dpset_beam._transforms.graph import guards
from dpset_beam._transforms.io.read_pairs import ReadPairs
from dpset_beam._transforms.io.staged import discard_staged

Counters = collections.Counter[str]
_REHEARSED_BYTES = 2**28


class Job:
    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._pipeline = beam_options.new_pipeline(args)
        self._options = self._pipeline.options  # The pipeline heeds only its own copy.
        self._is_embedded = beam_options.is_embedded(self._options)
        self.only_builds = guards.only_builds(self._pipeline)
        self.is_dry_run = args.dry_run or guards.is_dry_run(self._pipeline)
        self.key = flags.key_of(args)
        self.files: list[_inputs.InputFile] = []
        self._queried: Manifest | None = None

    def can_see(self, path: str) -> bool:
        """Building a job without running it contacts nothing."""
        return _filesystem.is_local(path) or not self.only_builds

    def check_key(self) -> None:
        """Fails before any work is done. A remote job's key may exist on its workers only."""
        if self._is_embedded:
            secret_keys.fetch(self.key)

    def check_store(self, store: str) -> Manifest | None:
        """Checks a store and its key. There is no manifest for an export, or an unseen store."""
        self.check_key()
        store = _filesystem.absolute(store)
        if not self.can_see(store) or _filesystem.is_file(store):
            return None
        manifest = open_manifest(store)
        if self._is_embedded or self.key is None:
            Snapshot(store, manifest, secret_keys.fetch(self.key)).check_key()
        return manifest

    def check_result(self, path: str) -> None:
        if self.can_see(path):
            _outputs.check_output_path(path)

    def read(self, store: Manifest | None = None, *, keep_missing: bool = False) -> ReadPairs:
        """The input files. Those that query a store are cleaned as its own ids were."""
        args, self._queried = self._args, store
        if all(map(self.can_see, args.inputs)):
            self.files = _inputs.find_files(args.inputs)
        options = dataclasses.asdict(input_format(args))
        options["trim"] = store is None or spaces.trims(store.ids)
        return ReadPairs(args.inputs, **options, rejects=args.rejects, keep_missing=keep_missing)

    def read_users(self, path: str, *, trim: bool = True) -> beam.PCollection:
        """Arrays of the users in a file. A worker reads it: a job graph has no room for them."""
        format = dataclasses.replace(input_format(self._args), trim=trim)
        start = self._pipeline | "Users' path" >> beam.Create([_filesystem.absolute(path)])
        return start | "Read users" >> beam.FlatMap(_inputs.stream_ids, "user", format)

    def rehearse(self, counts: _inputs.RowCounts) -> Iterator[pa.RecordBatch] | None:
        """For a dry run: the input's pairs, unless they are too many to read here. Once only."""
        files, self.files = self.files, []
        if not files:
            return None
        format = input_format(self._args)
        if sum(file.size for file in files) > _REHEARSED_BYTES:
            _inputs.check_files(files, format)
            messages.say("The input is large, so only the start of each file was checked.")
            return None
        skip = self._args.rejects is not None
        return _inputs.read_pairs(self._args.inputs, format, counts=counts, skip_malformed=skip)

    def expected_rows(self) -> int | None:
        return _inputs.estimate_rows(self.files, input_format(self._args)) if self.files else None

    def run(
        self,
        build: Callable[[beam.Pipeline], object],
        would: str,
        finish: Callable[[], None] = lambda: None,
    ) -> Counters | None:
        """The finished job's counters; None if it was only checked, built or submitted.

        `would` is what a dry run says that the job would do. `finish` is called when the job has
        succeeded or failed, but not if it is left running.
        """
        pipeline = self._pipeline
        uses_s3 = any(path.startswith("s3://") for *_, path in paths.given(self._args))

        def clean_up() -> None:
            discard_staged(pipeline)
            finish()

        with contextlib.ExitStack() as stack:
            stack.enter_context(shipped(self._options, uses_s3=uses_s3))
            guards.guard(pipeline)
            build(pipeline)
            if self.is_dry_run:
                collections.deque(self.rehearse(_inputs.RowCounts()) or (), maxlen=0)
                if not self._args.dry_run and guards.runs_on(pipeline, "Dataflow"):
                    pipeline.run()  # Dataflow checks the job, and does not submit it.
                messages.would(would)
                return None
            if self.only_builds or self._options.view_as(StandardOptions).no_wait_until_finish:
                pipeline.run()
                return None
            stack.enter_context(watch.progress())
            if self._is_embedded:
                stack.enter_context(watch.memory_guard(clean_up))
            try:
                result = pipeline.run()
                state = result.wait_until_finish()
            except BaseException as failure:
                if self._is_embedded:  # A remote job may well be running still.
                    clean_up()
                elif isinstance(failure, Exception):
                    finish()
                raise
        finish()
        if state not in (None, "DONE"):
            raise DpsetError(f"the job ended in the state {state}; see the runner's logs")
        counters: Counters = collections.Counter()
        ours = result.metrics().query(MetricsFilter().with_namespace(NAMESPACE))
        for counter in ours["counters"]:
            counters[counter.key.metric.name] += counter.result or 0
        self._report_left_out(counters)
        return counters

    def _report_left_out(self, counters: Counters) -> None:
        if counters["ids_trimmed"] and self._queried:
            spaces.warn(self._queried.ids)
        if skipped := counters["rows_skipped"]:
            messages.warn(f"skipped {text.counted(skipped, 'row')} with a missing user or item")
        if rejected := counters["rows_rejected"]:
            messages.warn(f"put {text.counted(rejected, 'malformed row')} in {self._args.rejects}")
