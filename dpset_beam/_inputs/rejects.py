"""Malformed rows: the error that one raises, and the private file that collects them instead."""

import contextlib
import dataclasses
import os
import re
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from dpset_beam import _filesystem, _outputs
from dpset_beam._errors import InputError

SCHEMA = pa.schema(
    {"file": pa.string(), "line": pa.int64(), "reason": pa.string(), "row": pa.large_string()}
)
# How a rejects file starts in JSON Lines, where it may be empty, and in CSV.
_START = re.compile(rb'\Z|\{"file":.*, ?"line": ?\w+, ?"reason":|file,line,reason,row\r?\n')


class Fault(NamedTuple):
    reason: str
    # If not, a flag is wrong or missing, and setting such rows aside would lose much of the data.
    is_rare: bool = True
    # Even if malformed rows are collected.
    stops: bool = False


@dataclasses.dataclass(frozen=True)
class Reject:
    line: int
    fault: Fault
    row: bytes = dataclasses.field(repr=False)
    unit: str = "line"

    def error(self, path: str, can_be_collected: bool = True) -> InputError:
        message = f"{path}, {self.unit} {self.line}: {self.fault.reason}"
        if can_be_collected and self.fault.is_rare:
            message += ". If such rows are few and may be lost, pass `rejects=PATH`"
        return InputError(message)


def as_batch(path: str, rejects: list[Reject]) -> pa.RecordBatch:
    columns = {
        "file": [os.fsencode(path).decode(errors="backslashreplace")] * len(rejects),
        "line": [reject.line for reject in rejects],
        "reason": [reject.fault.reason for reject in rejects],
        "row": [r.row.rstrip(b"\r\n").decode(errors="backslashreplace") for r in rejects],
    }
    return pa.record_batch(columns, SCHEMA)


def destination(path: _filesystem.PathLike) -> _outputs.Destination:
    """One file that only its owner can read; JSON Lines unless the name asks for another form."""
    if not os.fspath(path).strip():
        raise InputError("the path for `rejects=` is empty; name a file, or leave it out")
    kind = _outputs.file_kind(path) or "jsonl"
    return _outputs.Destination(_filesystem.absolute(path), kind, SCHEMA, private=True)


def check_replaceable(path: str) -> None:
    """Refuses a path that holds any other file than the rejects of an earlier run."""
    if not _filesystem.is_file(path):
        return
    with _filesystem.open_read(path) as file, contextlib.suppress(pa.ArrowInvalid):
        head = file.read(2**14)
        if _START.match(head) or (
            head[:4] == b"PAR1" and pq.read_schema(file).names == SCHEMA.names
        ):
            return
    raise InputError(f"`rejects=` would replace {path}, which is no rejects file; name another")
