"""Turns paths, directories and globs into a list of files."""

import dataclasses
import os
import re
from collections.abc import Iterable

from dpset_beam import _filesystem
from dpset_beam._errors import InputError
from dpset_beam._inputs import lakes
from dpset_beam._inputs.source import InputFile

Patterns = _filesystem.PathLike | Iterable[_filesystem.PathLike]

_NOT_DATA = re.compile(
    r"""
    \..* | _[^=]*                                   # hidden, and job markers, but not _day=1
    | ~\$.* | Thumbs\.db | desktop\.ini             # Office and Windows
    | (README|LICEN[CS]E)(\.\w+)?
    | [^=]+\.(metadata|crc|md5|sha1|sha256|avsc)    # beside the file that they describe
    | manifest | [0-9a-f-]{36}-manifest\.csv        # Redshift's and Athena's lists of files
    | .*_\$folder\$                                 # Hadoop's stand-in for a folder on S3
    """,
    re.IGNORECASE | re.VERBOSE,
)


def absolute_patterns(patterns: Patterns) -> list[str]:
    """The patterns as a worker with another working directory must see them."""
    given = [patterns] if isinstance(patterns, str | os.PathLike) else list(patterns)
    if not given or not all(os.fspath(pattern).strip() for pattern in given):
        raise InputError(
            "an input path is empty, as an unset variable is; give a file, a directory or a glob"
        )
    return list(map(_filesystem.absolute, given))


def find_files(patterns: Patterns) -> list[InputFile]:
    """Every file once, in the order of the patterns and then by name."""
    found: dict[str, InputFile] = {}
    tables = lakes.Tables()
    for number, pattern in enumerate(absolute_patterns(patterns), 1):
        sizes = _filesystem.find(pattern, _is_wanted)
        if not sizes:
            raise InputError(f"no input file matches {pattern}; check the path")
        # Files that are named one by one, as a shell does for a glob, belong together.
        group = 0 if pattern in sizes else number
        given = len(re.split(r"[*?]", pattern)[0])
        for file in tables.current_files(pattern, sizes):
            key = os.path.realpath(file.path) if _filesystem.is_local(file.path) else file.path
            if key not in found or file.warning:
                found[key] = dataclasses.replace(file, group=group, given_length=given)
    if not found:
        raise InputError(f"{pattern} holds only the log of a table; give the table's own folder")
    return list(found.values())


def would_read(pattern: str, path: str) -> bool:
    """Whether an absolute pattern takes in a file at this path, which need not exist yet."""
    return _filesystem.would_find(pattern, path, _is_wanted)


def _is_wanted(name: str) -> bool:
    return name in lakes.LOG_FOLDERS or not _NOT_DATA.fullmatch(name)
