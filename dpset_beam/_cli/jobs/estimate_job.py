"""What the commands share that ask every record of a store about some items."""

import argparse
import dataclasses
from typing import TYPE_CHECKING, Any

from dpset_beam._cli.flags import flags
from dpset_beam._cli.flags.input_flags import add_input_flags, input_format
from dpset_beam._cli.terminal import messages, text
from dpset_beam._errors import DpsetError

if TYPE_CHECKING:
    import apache_beam as beam
    import pyarrow as pa

    from dpset_beam._cli.jobs.job import Counters


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_store(parser, "a store, or a file from `dpset export`")
    flags.add_key(parser)
    flags.add_beam(parser)


def add_catalogue(parser: argparse.ArgumentParser, group: Any, *, required: bool) -> None:
    parser.set_defaults(roles={"items": "catalogue"})
    group.add_argument("--items", required=required, metavar="FILE", help="the public catalogue")
    add_input_flags(parser)


class EstimateJob:
    """Checks the store, its key and the output when it is made."""

    def __init__(self, args: argparse.Namespace) -> None:
        from dpset_beam._cli.jobs.job import Job

        if getattr(args, "rejects", None) is not None:
            raise DpsetError(
                "a catalogue must be read whole, so --rejects does not apply; leave it out"
            )
        self._args, self._job = args, Job(args)
        manifest = self._job.check_store(args.encodings)
        self._job.check_result(args.output)
        self._cleaning = manifest.ids if manifest else None
        self.key = self._job.key

    def read_catalogue(self) -> "pa.Array":
        from dpset_beam import _inputs
        from dpset_beam._cli.jobs import spaces

        layout = dataclasses.replace(input_format(self._args), trim=spaces.trims(self._cleaning))
        items = _inputs.read_ids(self._args.items, "item", layout, counts := _inputs.RowCounts())
        if counts.ids_trimmed:
            spaces.warn(self._cleaning)
        return items

    def typed_items(self, words: list[str]) -> list[str]:
        """Items from the command line, cleaned as those from a file are."""
        from dpset_beam._cli.jobs import spaces
        from dpset_beam._ids.trimming import trim

        trimmed = list(map(trim, words))
        if not all(trimmed):  # As from an unset shell variable.
            raise DpsetError("an item is blank; name the item")
        if trimmed != words:
            spaces.warn(self._cleaning)
        return trimmed if spaces.trims(self._cleaning) else words

    def run(
        self, ask: "beam.PTransform", schema: "pa.Schema", result: str, *, of: str = "of"
    ) -> "Counters | None":
        from dpset_beam import ReadEncodings
        from dpset_beam._transforms.io.write_table import WriteTable

        args = self._args
        records = ReadEncodings(args.encodings, batched=True)
        write = WriteTable(args.output, schema, raw=getattr(args, "raw_csv", False))
        would = f"write the {result} of {args.encodings} to {args.output}"
        counters = self._job.run(lambda pipeline: pipeline | records | ask | write, would)
        if counters is not None:
            users = text.counted(counters["records_queried"], "user")
            messages.say(f"Wrote the {result} {of} {users} to {args.output}.")
        return counters
