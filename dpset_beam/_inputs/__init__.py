"""Reads users' files into batches of (user, item) ids. Every command reads through here.

paths (files) -> a layout for each file (formats/) -> splits -> tidy, even batches (reader)
"""

from dpset_beam._ids.trimming import trim
from dpset_beam._inputs.files import find_files
from dpset_beam._inputs.options import InputFormat
from dpset_beam._inputs.reader import (
    RowCounts,
    check_files,
    read_ids,
    read_pairs,
    stream_ids,
    table_pairs,
)
from dpset_beam._inputs.sizing import estimate_rows
from dpset_beam._inputs.source import InputFile

__all__ = [
    "InputFile",
    "InputFormat",
    "RowCounts",
    "check_files",
    "estimate_rows",
    "find_files",
    "read_ids",
    "read_pairs",
    "stream_ids",
    "table_pairs",
    "trim",
]
