"""The job of the commands that ask every record of a store about some items."""

import argparse
import dataclasses
import re
from typing import Any

import apache_beam as beam
import pyarrow as pa

from dpset_beam._cli.flags.window_flags import window_of
from dpset_beam._cli.jobs.job import Counters, Job
from dpset_beam._cli.terminal import messages, text
from dpset_beam._errors import DpsetError, InputError
from dpset_beam._estimates.population import check_found, report_skipped
from dpset_beam._inputs import RowCounts, read_ids, read_pairs
from dpset_beam._transforms.io.read_encodings import ReadEncodings
from dpset_beam._transforms.io.write_table import WriteTable
from dpset_beam._warnings import warn

_TEXT = pa.large_string()


class EstimateJob(Job):
    def __init__(self, args: argparse.Namespace) -> None:
        if getattr(args, "rejects", None) is not None:
            raise DpsetError("a list must be read whole, so --rejects does not apply; leave it out")
        super().__init__(args)
        if args.by is not None and args.users is None:
            raise DpsetError("--by names a column of a list of users; give that with --users FILE")
        self.open_store(args.encodings)
        # What every transform that the commands use is given.
        self.options: dict[str, Any] = {"key": self.key, "batched": True}
        if args.users is not None:
            self.options |= self._read_list(counts := RowCounts())
            self.ids.warn_if(counts.ids_trimmed)
            if counts.skipped:
                report_skipped(counts.skipped)

    def _read_list(self, counts: RowCounts) -> dict[str, Any]:
        path, by = self._args.users, self._args.by
        if by is None:
            return {"users": read_ids(path, "user", self.format, counts)}
        labelled = dataclasses.replace(self.format, label_column=by, one_set_per_row=False)
        try:
            rows = list(read_pairs(path, labelled, keep_missing=True, counts=counts))
        except InputError as error:
            fault = re.sub("`(item|label)_column=`", "`by=`", str(error))
            raise InputError(fault.partition(". If such rows are few")[0]) from None
        users, labels = (
            pa.chunked_array([r[role] for r in rows], _TEXT) for role in labelled.roles
        )
        return {"users": users, "by": labels}

    def read_catalogue(self) -> pa.Array:
        items = read_ids(self._args.items, "item", self.format, counts := RowCounts())
        self.ids.warn_if(counts.ids_trimmed)
        if counts.skipped:
            warn(
                f"skipped {text.counted(counts.skipped, 'row')} of the catalogue with no item, "
                "so the items below move up"
            )
        return items

    def typed_items(self, words: list[str]) -> list[str]:
        """Items from the command line, cleaned as those from a file are."""
        if not all(map(str.strip, words)):  # As from an unset shell variable.
            raise DpsetError("an item is blank; name the item")
        return self.ids.words(words)

    def ask(self, step: beam.PTransform, schema: pa.Schema, result: str) -> Counters | None:
        """Writes what a step makes of the records. `result` is as in "the counts of"."""
        args = self._args
        if args.by is not None:
            schema = schema.insert(0, pa.field("group", _TEXT))
        records = ReadEncodings(args.encodings, batched=True, **vars(window_of(args)))
        write = WriteTable(args.output, schema, raw=getattr(args, "raw_csv", False))
        would = f"write {result} {args.encodings} to {args.output}"
        if (counters := self.run(lambda p: p | records | step | write, would)) is not None:
            # A remote worker's own words reach only its log.
            check_found(counters["records_queried"], counters["users_without_record"])
            users = text.counted(counters["records_queried"], "user")
            messages.say(f"Wrote {result} {users} to {args.output}.")
        return counters
