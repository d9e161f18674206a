"""One input file: its bytes, the columns that its folders give, and its name in messages."""

import collections
import contextlib
import dataclasses
import functools
import re
import urllib.parse
from collections.abc import Iterator
from typing import Any, BinaryIO

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError, InputError
from dpset_beam._inputs import names
from dpset_beam._inputs.options import InputFormat
from dpset_beam._warnings import warn

_PARTITION_FOLDER = re.compile(r"(?<=[/\\])([^/\\=]+)=([^/\\]*)(?=[/\\])")
_MOST_FILES_NAMED = 5
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclasses.dataclass(frozen=True)
class InputFile:
    path: str
    size: int
    # Files of one group are parts of one table, so some may lack a column that others have.
    group: int = 0
    # The partition columns, where a table's log gives them with types. Otherwise the folders do.
    partition: tuple[tuple[str, Any], ...] | None = None
    # Set if the path is a whole Delta table, to be read at that version.
    delta_version: int | None = None
    warning: str | None = None
    # How much of the path the user spelled out. A listing found the rest.
    given_length: int = 0


@dataclasses.dataclass(frozen=True)
class Source:
    """A file, and what is wanted from it."""

    file: InputFile
    format: InputFormat
    roles: tuple[str, ...]

    @property
    def wanted(self) -> dict[str, str]:
        return self.format.columns(self.roles)

    @property
    def is_list(self) -> bool:
        """Whether it is read as a roster or a catalogue."""
        return len(self.roles) == 1

    @functools.cached_property
    def name(self) -> str:
        """The path, without the item that a partition folder may spell out."""

        def hidden(folder: re.Match[str]) -> str:
            is_item = names.matches(self.format.columns(("item",))["item"], [_unescaped(folder[1])])
            return f"{folder[1]}=..." if is_item else folder[0]

        return _PARTITION_FOLDER.sub(hidden, self.file.path)

    @functools.cached_property
    def partition(self) -> dict[str, Any]:
        """The columns that are the same in every row, and stand outside the file."""
        if self.file.partition is not None:
            return dict(self.file.partition)
        return {
            _unescaped(column): None if value == _HIVE_NULL else _unescaped(value)
            for column, value in _PARTITION_FOLDER.findall(self.file.path)
        }

    @property
    def partition_ids(self) -> dict[str, Any]:
        """The id that the partition has, for each role that it has one for."""
        columns, values = list(self.partition), list(self.partition.values())
        found = {role: names.matches(column, columns) for role, column in self.wanted.items()}
        return {role: values[places[-1]] for role, places in found.items() if places}

    @property
    def roles_in_given_path(self) -> set[str]:
        folders = _PARTITION_FOLDER.findall(self.file.path[: self.file.given_length + 1])
        columns = [_unescaped(column) for column, _ in folders]
        return {role for role, column in self.wanted.items() if names.matches(column, columns)}

    @contextlib.contextmanager
    def open(self, kind: str | None = None) -> Iterator[Any]:
        """The bytes. With the kind of file, what a parser raises is reported as damage."""
        try:
            raw = _filesystem.open_read(self.file.path)
        except (FileNotFoundError, PermissionError) as error:
            cause = error.strerror or "it is gone, or not open to you"
            raise InputError(f"cannot read {self.name}: {cause}") from None
        with raw:
            file = _Watched(raw)
            try:
                yield file
                return
            except (DpsetError, MemoryError, ImportError):
                raise
            except Exception as error:
                if not (kind or file.fault):
                    raise
                cause = f"it is damaged, cut off or not {kind}; fetch or export it again"
                if isinstance(error, NotImplementedError):
                    cause = f"Arrow lacks a type or codec in this {kind} file; export it otherwise"
        # Raised out here and without the parser's own error, which can quote the data.
        raise file.fault or InputError(f"cannot read {self.name}: {cause}")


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


class _Watched:
    """Remembers a fault of the disk or the network, which parsers pass off as bad data."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.fault: OSError | None = None

    def read(self, size: int = -1) -> bytes:
        try:
            return self._file.read(size)
        except OSError as error:
            self.fault = error
            raise

    def close(self) -> None:
        """Left to `Source.open`, since a parser may close its input too early."""

    def __getattr__(self, name: str) -> Any:
        if name not in ("seek", "tell", "closed", "seekable", "readable"):
            raise AttributeError(name)
        return getattr(self._file, name)


def _unescaped(text: str) -> str:
    return urllib.parse.unquote(text, errors="surrogateescape")
