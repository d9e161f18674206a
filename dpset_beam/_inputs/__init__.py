"""Reads users' files into batches of (user, item) ids. Every command reads through here.

paths (files) -> a layout for each file (formats/) -> splits -> tidy, even batches (reader)
"""

from dpset_beam._inputs.files import find_files, would_read
from dpset_beam._inputs.options import InputFormat
from dpset_beam._inputs.reader import RowCounts, check_files, read_ids, read_pairs, stream_ids
from dpset_beam._inputs.sizing import estimate_rows
from dpset_beam._inputs.source import InputFile
