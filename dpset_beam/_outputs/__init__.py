"""Writes result tables."""

import os

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from dpset_beam import _files
from dpset_beam._errors import DpsetError


def check_output_path(path: _files.PathLike) -> None:
    if not os.fspath(path).endswith((".csv", ".parquet")):
        raise DpsetError(f"{path} must end in .csv or .parquet")


def write_table(table: pa.Table, path: _files.PathLike, *, raw: bool = False) -> None:
    with _files.create(os.fspath(path)) as file:
        (pq.write_table if str(path).endswith(".parquet") else pyarrow.csv.write_csv)(table, file)
