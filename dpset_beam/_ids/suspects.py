"""Ids that are taken as they stand, but look damaged by an export: in files, tables and queries."""

import contextlib
import re
from collections.abc import Iterator

from dpset_beam._ids.conversion import Column, is_text
from dpset_beam._ids.trimming import trim

ROWS_FOR_CONTRAST = 10
NULL_WORDS = {"NULL", "null", "NA", "N/A", "#N/A", "NaN", "nan", "None", "<NA>", "(null)"}
_SAMPLE_ROWS = 100
_FLAG = "pass `nulls='{}'`"
_LISTS = "look like lists, but each is read as one id; use real lists, as Parquet and JSON have"
# The joiners are part of Persian and of emoji, so they count only among ASCII.
_INVISIBLE = (
    r"[\0\x01\x03-\x08\x0e-\x1f\x7f\xad\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]"
    r"|(?<![^ -~])[\u200c\u200d]"
)
# Signs of which such an id has one, its shape, the share of ids that must be passed, the warning.
_SUSPECTS = (
    ([".0"], r"-?\d+\.0", 0.5, "end in .0, and as text 42.0 is not 42; export them as integers"),
    (
        ["E", "e+"],
        r"-?\d(?:[.,]\d+(?:e\+|E\+?)|E\+)\d\d?",
        0,
        "include numbers such as 1.2E+11, as when a spreadsheet has rounded them; export as text",
    ),
    (["e+"], r"\de\+\d\d", 0, "include numbers such as 1e+05, as R writes 100000; export as text"),
    ("=", r'=".*"', 0, 'include formulas such as ="007", which is not 007; export plain text'),
    (
        '"',
        r'".*"',
        0.5,
        "are in quotes, as JSON text or `quotes=False` leaves them; take those off",
    ),
    ("[{", r"(?s:\[.*\]|\{.*\})", 0.5, _LISTS),
    ("\x02", r"(?s:.*\x02.*)", 0, _LISTS),  # Hive's separator for the entries of an array.
)
_NUMBERED_LIST = re.compile(r"([A-Za-z_]*)\d+(?:[ ,;|]+\1\d+)+")
# Whether one printable id may be enough for a warning.
is_suspect = re.compile("|".join([r"\\N", *(shape for _, shape, _, _ in _SUSPECTS[:-1])])).fullmatch


def problems(ids: Column, null_fix: str = _FLAG) -> Iterator[str]:
    """What is odd about the first ids. A quick search of them all comes before each closer look."""
    text = "".join(sample := sample_of(ids))
    for signs, shape, share, problem in _SUSPECTS:
        if any(map(text.__contains__, signs)):
            alike = list(filter(re.compile(shape).fullmatch, map(trim, sample)))
            # A word in brackets is no list.
            is_telling = signs != "[{" or re.search(r"""[,\s'"]""", "".join(alike))
            if len(alike) > share * len(sample) and is_telling:
                yield problem
    if any(map(text.__contains__, " ,;|")):
        lists = list(filter(_NUMBERED_LIST.fullmatch, sample))
        # Telephone numbers and the like all have as many parts.
        if 2 * len(lists) > len(sample) and len({len(re.split(r"\W+", v)) for v in lists}) > 1:
            yield _LISTS
    if not text.isprintable() and re.search(_INVISIBLE, " ".join(map(trim, sample))):
        yield "include invisible characters, such as a zero-width space; remove them first"
    if "\\N" in sample:
        yield null_marker("\\N", null_fix)
    for word in sorted(NULL_WORDS.intersection(sample)):
        if len(sample) >= ROWS_FOR_CONTRAST and among_numbers(word, sample):
            yield null_marker(word, null_fix)


def sample_of(ids: Column) -> list[str]:
    """Those of the first ids that are text."""
    if isinstance(ids, list):
        return [value for value in ids[:_SAMPLE_ROWS] if isinstance(value, str)]
    with contextlib.suppress(UnicodeError):
        return sample_of(ids[:_SAMPLE_ROWS].to_pylist()) if is_text(ids.type) else []
    return []


def among_numbers(word: str, sample: list[str]) -> bool:
    others = [value for value in sample if value != word]
    return bool(others) and all(re.search(r"\d", value) for value in others)


def null_marker(marker: str, fix: str = _FLAG) -> str:
    return f"include {marker}, read as an id; if it marks a missing one, {fix.format(marker)}"
