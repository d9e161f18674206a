"""Warns of ids that were read as they stand, but look damaged by an export."""

import collections
import re
from collections.abc import Iterator

import pyarrow as pa

from dpset_beam._inputs import names
from dpset_beam._inputs.source import Source
from dpset_beam._warnings import warn

_SAMPLE_ROWS = 100
_MOST_FILES_NAMED = 5
_LISTS = "look like lists, but each is read as one id; export real lists, in JSON Lines or Parquet"
# What most ids match, what at least one of them holds, and the warning.
_SUSPECTS = (
    (r"-?\d+\.0", "", "end in .0, and as text 42.0 is not 42; export them as integers"),
    (r"\d[.,]\d+E\+\d\d", "", "look like numbers that a spreadsheet has rounded; export as text"),
    (r"\d+(e\+\d\d)?", "e", "include numbers such as 1e+05, as R writes 100000; export as text"),
    (r"(?s)\[.*\]|\{.*\}", r"""[,\s'"]""", _LISTS),
    (r"(?s).*", "\x02", _LISTS),  # Hive's separator for the entries of an array.
)
_NULL_WORDS = ("NULL", "null", "NA", "N/A", "#N/A", "NaN", "nan", "None", "<NA>", "(null)")


class Log:
    """Logs a warning once for a file, and for only a few of the files that share it."""

    def __init__(self) -> None:
        self._files: dict[str, set[str]] = collections.defaultdict(set)

    def warn(self, source: Source, warning: str, kind: str | None = None) -> None:
        files = self._files[kind or warning]
        if source.file.path not in files and len(files) < _MOST_FILES_NAMED:
            files.add(source.file.path)
            more = " (further such files are not named)" if len(files) == _MOST_FILES_NAMED else ""
            warn(f"{source.name}: {warning}{more}")


def in_sample(ids: pa.Array) -> Iterator[str]:
    """What is odd about the first ids, in any format."""
    sample = sample_of(ids)
    for shape, sign, problem in _SUSPECTS:
        alike = list(filter(re.compile(shape).fullmatch, sample))
        if 2 * len(alike) > len(sample) and any(re.search(sign, value) for value in alike):
            yield problem
    if "\\N" in sample:
        yield null_marker("\\N")
    for word in _NULL_WORDS if len(sample) >= names.ROWS_FOR_CONTRAST else ():
        if word in sample and among_numbers(word, sample):
            yield null_marker(word)


def sample_of(ids: pa.Array) -> list[str]:
    return ids[:_SAMPLE_ROWS].drop_null().to_pylist() if ids.type == pa.large_string() else []


def among_numbers(word: str, sample: list[str]) -> bool:
    others = [value for value in sample if value != word]
    return bool(others) and all(map(names.has_digit, others))


def null_marker(marker: str) -> str:
    return f"include {marker}, read as an id; if it marks a missing one, pass nulls='{marker}'"
