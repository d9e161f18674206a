"""Reads and changes a ledger's file. docs/design/format.md specifies it.

All entries lie in one sealed file, which changes only by a conditional write. So of two jobs only
one can take the last of a budget, and no entry can go missing unnoticed.
"""

import contextlib
import json
import os
from collections.abc import Callable
from typing import Any

from dpset_beam import _filesystem
from dpset_beam._errors import LedgerError
from dpset_beam._release.ledger.entries import Entry, has_owner
from dpset_beam._store.manifest import sealed, sealed_json

ENTRIES = "dpset-ledger.json"
# Written after the entries, so that a ledger that has lost them does not pass for a new one.
MARKER = "dpset-ledger.txt"
_MARKER_TEXT = f"This folder is a privacy ledger. Keep it private, and keep {ENTRIES}.\n".encode()
_NEWEST_VERSION = 2


def read(directory: str, *, missing_ok: bool = False) -> list[Entry]:
    """The entries of a ledger, oldest first."""
    entries = _load(directory, list(_filesystem.children(directory)))[0]
    if not entries and not missing_ok:
        raise LedgerError(f"there is no ledger in {directory}; check the path")
    return entries


def update(directory: str, change: Callable[[list[Entry]], None]) -> None:
    """Applies a change, which must be idempotent: a write that seems lost may have arrived."""
    while True:
        names = list(_filesystem.children(directory))
        entries, before, version = _load(directory, names)
        change(entries)
        if not entries or (after := _to_bytes(entries)) == before:
            return
        if _write(directory, ENTRIES, after, version):
            break
    if MARKER not in names:
        _write(directory, MARKER, _MARKER_TEXT, None)
    # These were listed before this write, so they belong to older versions of the file.
    with contextlib.suppress(OSError):
        for name in filter(_filesystem.is_partial, names):
            _filesystem.remove(_filesystem.join(directory, name))


def _write(directory: str, name: str, data: bytes, version: str | None) -> bool:
    path, is_local = _filesystem.join(directory, name), _filesystem.is_local(directory)
    if is_local:
        os.makedirs(directory, mode=0o700, exist_ok=True)
    try:
        if version is None:
            return _filesystem.create_new(path, data, private=True)
        return _filesystem.replace_if(path, data, version)
    except FileNotFoundError:
        if is_local:
            return False  # A rival has won, and has cleared this write's partial file.
        raise


def _load(directory: str, names: list[str]) -> tuple[list[Entry], bytes, str | None]:
    """The entries, their bytes and their version, which is None for a ledger yet to be started.

    The folder's `names` must be listed first, since another job may start it at any moment.
    """
    path = _filesystem.join(directory, ENTRIES)
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        data, version = _filesystem.read_versioned(path)
        return _from_bytes(data, path), data, version
    if MARKER in names or ENTRIES in names:
        raise LedgerError(
            f"{path} is missing, so what was spent is unknown; restore it from a copy"
        )
    if any(not name.startswith(".") for name in names) or _filesystem.is_file(directory):
        raise LedgerError(f"{directory} is not a ledger; check the path, or give a new folder")
    return [], b"", None


def _to_bytes(entries: list[Entry]) -> bytes:
    if not has_owner(entries):
        return sealed_json({"version": 1, "entries": list(map(_in_version_1, entries))})
    # One line per entry is several times quicker to write than indented JSON.
    lines = ",\n  ".join(json.dumps(vars(entry)) for entry in entries)
    return sealed(f'{{\n "version": 2,\n "entries": [\n  {lines}\n ],\n '.encode())


def _in_version_1(entry: Entry) -> dict[str, Any]:
    """Older versions of the package refuse a new field, but keep whatever the plan holds."""
    fields = {name: value for name, value in vars(entry).items() if name not in ("unit", "period")}
    return fields | {"plan": entry.plan | {"period": entry.period}} if entry.period else fields


def _from_bytes(data: bytes, path: str) -> list[Entry]:
    with contextlib.suppress(
        json.JSONDecodeError, UnicodeError, TypeError, KeyError, AttributeError
    ):
        content = json.loads(data)
        if content["version"] > _NEWEST_VERSION:
            raise LedgerError(f"{path} was written by a later version; upgrade dpset-beam")
        entries = [Entry(**entry) for entry in content["entries"]]
        for entry in entries:
            entry.period = entry.plan.pop("period", entry.period)
        is_intact = sealed(data[: -len(sealed(b""))]) == data
        if is_intact and content["version"] == (2 if has_owner(entries) else 1):
            return entries
    raise LedgerError(
        f"{path} is damaged or was altered, so what was spent is unknown; restore it from a copy"
    )
