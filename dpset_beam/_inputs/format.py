"""What the user says about the input files."""

import codecs
import dataclasses

from dpset_beam._errors import InputError

FILE_FORMATS = ("csv", "jsonl", "parquet")


@dataclasses.dataclass(frozen=True)
class InputFormat:
    """How to read input files. What is left as None is detected, file by file."""

    user_column: str = "user"
    item_column: str = "item"
    delimiter: str | None = None
    encoding: str | None = None
    header: bool = True
    format: str | None = None
