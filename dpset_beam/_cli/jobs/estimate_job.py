"""The job of the commands that ask every record of a store about some items."""

import argparse

import apache_beam as beam
import pyarrow as pa

from dpset_beam._cli.jobs.job import Counters, Job
from dpset_beam._cli.terminal import messages, text
from dpset_beam._errors import DpsetError
from dpset_beam._inputs import RowCounts, read_ids
from dpset_beam._transforms.io.read_encodings import ReadEncodings
from dpset_beam._transforms.io.write_table import WriteTable


class EstimateJob(Job):
    def __init__(self, args: argparse.Namespace) -> None:
        if getattr(args, "rejects", None) is not None:
            raise DpsetError("a list must be read whole, so --rejects does not apply; leave it out")
        super().__init__(args)
        self.open_store(args.encodings)

    def read_catalogue(self) -> pa.Array:
        items = read_ids(self._args.items, "item", self.format, counts := RowCounts())
        self.ids.warn_if(counts.ids_trimmed)
        return items

    def typed_items(self, words: list[str]) -> list[str]:
        """Items from the command line, cleaned as those from a file are."""
        if not all(map(str.strip, words)):  # As from an unset shell variable.
            raise DpsetError("an item is blank; name the item")
        return self.ids.words(words)

    def ask(self, step: beam.PTransform, schema: pa.Schema, result: str) -> Counters | None:
        """Writes what a step makes of the records. `result` is as in "the counts of"."""
        args = self._args
        records = ReadEncodings(args.encodings, batched=True)
        write = WriteTable(args.output, schema, raw=getattr(args, "raw_csv", False))
        would = f"write {result} {args.encodings} to {args.output}"
        if (counters := self.run(lambda p: p | records | step | write, would)) is not None:
            users = text.counted(counters["records_queried"], "user")
            messages.say(f"Wrote {result} {users} to {args.output}.")
        return counters
