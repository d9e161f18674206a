"""Finds the tables of a data lake, whose folders keep files with rows that have been deleted."""

import contextlib
import dataclasses
import functools
import os
import re
from collections.abc import Collection, Iterator

from dpset_beam import _filesystem
from dpset_beam._errors import InputError
from dpset_beam._inputs.formats import delta
from dpset_beam._inputs.source import InputFile

LOG_FOLDERS = {delta.LOG: "Delta", ".hoodie": "Hudi", "_spark_metadata": "Spark streaming"}
# What lies in a table's folder. Delta is first, since it can keep the others' logs beside its own.
_MARKS = {
    "Delta": re.compile(rf"/{delta.LOG}/"),
    "Hudi": re.compile(r"/\.hoodie/"),
    "Iceberg": re.compile(r"/metadata/[^/]*\.metadata\.json(\.gz)?$"),
    "DuckLake": re.compile(r"/ducklake-[0-9a-f-]{36}(-delete)?\.parquet$"),
    "Spark streaming": re.compile("/_spark_metadata/"),
    "Hive ACID": re.compile(r"/delete_delta_\d+_\d+(_\w+)?/"),
}
_HIVE_WRITE = re.compile(r"(?:[/\\](base|delta)_(\d{7})(?:_\w+)?)?[/\\][^/\\]*$")
_MOST_FOLDERS_ASKED = 32


class Tables:
    """Remembers what it has asked and warned of, since a shell may name thousands of files."""

    def __init__(self) -> None:
        self._kind_of = functools.cache(_kind_of)
        self._warned: set[str] = set()

    def current_files(self, pattern: str, sizes: dict[str, int]) -> Iterator[InputFile]:
        """The files that a pattern has found, with each whole table's put right."""
        depth = _slashed(pattern).count("/")
        tables = {
            root: kind
            for root, kind in _marked(sizes).items()
            # Files of deletions must never be read as rows, however they were named.
            if _slashed(root).count("/") >= depth or kind == "Hive ACID"
        }
        inside = tuple(_filesystem.join(root, "") for root in tables)
        files = [
            InputFile(path, size)
            for path, size in sizes.items()
            if not path.startswith(inside) and not LOG_FOLDERS.keys() & _slashed(path).split("/")
        ]
        for root, kind in tables.items():
            if kind != "Delta":
                raise InputError(
                    f"{root} is a table in the {kind} format, whose files may hold deleted rows; "
                    "export its current rows, as Parquet for instance"
                )
        if warning := self._warning(files, depth if "**" not in pattern else None):
            files[0] = dataclasses.replace(files[0], warning=warning)
        yield from files
        for root in tables:
            yield from delta.snapshot(root)

    def _warning(self, files: list[InputFile], depth: int | None) -> str | None:
        """Asks the folders whose content the pattern has seen only in part."""
        folders = {
            above for path in {_filesystem.split(f.path)[0] for f in files} for above in _up(path)
        }
        marked = _marked([file.path for file in files])
        unseen = (f for f in folders if depth is None or _slashed(f).count("/") < depth)
        asked = sorted(unseen, key=lambda f: (f.count("="), len(f), f))[:_MOST_FOLDERS_ASKED]
        for folder in *asked, *marked:
            if folder not in self._warned and (kind := marked.get(folder) or self._kind_of(folder)):
                self._warned.add(folder)
                fix = "give that folder itself" if kind == "Delta" else "export its current rows"
                return (
                    f"files of the {kind} table {folder} are read without its log, so deleted "
                    f"rows may come back; {fix}"
                )
        return None


def _marked(paths: Collection[str]) -> dict[str, str]:
    """The kind of each table that these paths give away, by its folder."""
    tables: dict[str, str] = {}
    for kind, mark in _MARKS.items():
        for path in paths:
            if found := mark.search(_slashed(path)):
                tables.setdefault(path[: found.start()], kind)
    # A base folder of Hive's replaces all that was written before it.
    places = filter(None, map(_HIVE_WRITE.search, paths))
    writes = sorted((int(at[2] or 0), at[1] or "", at.string[: at.start()]) for at in places)
    oldest: dict[str, int] = {}
    for number, kind, root in writes:
        if oldest.setdefault(root, number) < number and kind == "base":
            tables.setdefault(root, "Hive ACID")
    return tables


def _kind_of(folder: str) -> str | None:
    # A job need not be allowed to look above its input.
    with contextlib.suppress(PermissionError):
        for name, kind in LOG_FOLDERS.items():
            if _filesystem.is_folder(_filesystem.join(folder, name)):
                return kind
        if _filesystem.is_folder(metadata := _filesystem.join(folder, "metadata")):
            paths = [_filesystem.join(metadata, name) for name in _filesystem.children(metadata)]
            return _marked(paths).get(folder)
    return None


def _up(folder: str) -> Iterator[str]:
    name = "."
    while name:
        yield folder
        folder, name = _filesystem.split(folder)


def _slashed(path: str) -> str:
    return path.replace(os.sep, "/")
