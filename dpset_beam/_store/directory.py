"""Checks that a store's files are those that its manifest lists. It loads no kernels."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Collection

from dpset_beam import _filesystem
from dpset_beam._errors import StoreError, StoreExistsError
from dpset_beam._filesystem import publishing
from dpset_beam._filesystem.publishing import MARKER, FolderState, staging
from dpset_beam._store.manifest import MANIFEST, Manifest, generation_of, is_hidden
from dpset_beam._store.timeline_manifest import TIMELINE, described, open_timeline, timeline_of

_INNER_STAGING = ".staging"
# What file managers, version control, NFS and Hadoop leave in any folder.
_HARMLESS = re.compile(
    r"_SUCCESS|\.DS_Store|\.directory|\.(git)?keep|\.git(ignore|attributes)|\.nfs[0-9a-f]+"
    r"|\._(_manifest\.json|part-[0-9-]+\.parquet)|\..+\.crc"
)
_NOTE = re.compile(r"[_.](readme|notes?|licen[cs]e|notice|changelog)(\.(md|txt|rst))?", re.I)


@dataclasses.dataclass(frozen=True)
class StoreFolder(publishing.Folder):
    @property
    def manifest_path(self) -> str:
        return _filesystem.join(self.path, MANIFEST)

    @property
    def staging_roots(self) -> list[str]:
        """A hidden sibling, which the top of a disk or a bucket lacks, and a hidden child."""
        is_local = _filesystem.is_local(self.path)
        real = os.path.realpath(self.path) if is_local else self.path
        parent, name = _filesystem.split(real)
        inner = _filesystem.join(self.path, _INNER_STAGING)
        stands_alone = not name or (is_local and os.path.ismount(real))
        return [inner] if stands_alone else [_filesystem.join(parent, f".{name}.staging"), inner]

    def generation_of(self, name: str) -> int | None:
        return generation_of(name)

    def contents(self, manifest: bytes) -> tuple[int, Collection[str]] | None:
        with contextlib.suppress(StoreError):
            parsed = Manifest.from_bytes(manifest, self.manifest_path)
            return parsed.generation, [partition.file for partition in parsed.partitions]
        return None


def open_manifest(directory: str) -> Manifest:
    """The manifest of a complete store that has the right files, each of the right size."""
    return checked_manifest(directory, StoreFolder(directory).state())


def checked_manifest(directory: str, state: FolderState) -> Manifest:
    if state.manifest is None and _filesystem.is_file(directory):
        raise StoreError(f"{directory} is a file, such as an export; give the store's own folder")
    if state.manifest is None and TIMELINE in state.sizes:
        timeline = open_timeline(directory)
        raise StoreError(
            f"{directory} is a timeline, so choose a window with `last=`, or `start=` and `end=`. "
            "Where only a store will do, give one period's folder. "
            f"It has {timeline.calendar}: {described(timeline.kept)}"
        )
    if state.manifest is None:
        raise StoreError(
            f"{directory} is not a complete store: it has no {MANIFEST}. Check the path, or encode "
            "again if the job that wrote it did not finish"
        )
    manifest = Manifest.from_bytes(state.manifest, _filesystem.join(directory, MANIFEST))
    for partition in manifest.partitions:
        path = _filesystem.join(directory, partition.file)
        if partition.file not in state.sizes:
            raise StoreError(f"{path} is missing; restore the store from a copy")
        if state.sizes[partition.file] != partition.bytes:
            raise altered(path)
    if visible := _foreign(directory, state, hidden=False):
        path = _filesystem.join(directory, visible[0])
        raise StoreError(f"{path} is not part of the store; move it away")
    return manifest


def intact_manifest(directory: str) -> Manifest | None:
    """A store's manifest, or None if it is missing, damaged or out of reach."""
    path = _filesystem.join(directory, MANIFEST)
    with contextlib.suppress(StoreError, OSError):
        return Manifest.from_bytes(_filesystem.read(path), path)
    return None


def stray_files(directory: str) -> list[str]:
    """The files that would be published with a store and are not its own, by relative name."""
    return _foreign(directory, StoreFolder(directory).state())


def has_leftovers(directory: str) -> bool:
    """Whether a job is writing the store, or has left files behind that the next write removes."""
    folder = StoreFolder(directory)
    state = folder.state()
    is_cluttered = state.unfinished or any(map(_filesystem.is_partial, state.sizes))
    return bool(is_cluttered or folder.staged_runs())


def notes_in(state: FolderState) -> list[str]:
    """The hidden notes in a store's folder, such as _README.md, which a write leaves in place."""
    return list(filter(_NOTE.fullmatch, state.sizes))


def is_harmless(name: str) -> bool:
    """Whether a name is that of a marker, a hidden note or a half-written file."""
    return bool(_HARMLESS.fullmatch(name) or _NOTE.fullmatch(name) or _filesystem.is_partial(name))


def writable_state(directory: str, *, overwrite: bool, append: bool) -> FolderState:
    """Raises what would stop a store from being written, and changes nothing."""
    if _filesystem.is_file(directory):
        raise StoreError(f"{directory} is a file, and a store is a directory; choose another path")
    if _filesystem.is_local(directory):
        staging.check_writable(directory, directory)
    state = StoreFolder(directory).state()
    if timeline := directory if TIMELINE in state.sizes else timeline_of(directory):
        raise StoreError(
            f"{timeline} is a timeline, which releases each period once and takes nothing else; "
            "add to it by giving that folder with its periods, or choose a path outside it"
        )
    for name in _foreign(directory, state):
        if not _NOTE.fullmatch(name):
            raise StoreError(
                f"{directory} holds {name}, which is not part of a store and would be published "
                "with it; move it away, or choose an empty or new directory"
            )
    if append and state.manifest is None:
        raise StoreError(
            f"{directory} holds no store to append to. Check the path; to start a new store, "
            "leave out `append=True`"
        )
    if not (overwrite or append) and (state.manifest is not None or state.unfinished):
        raise StoreExistsError(
            f"{directory} already holds {'part of a' if state.manifest is None else 'a'} store. "
            "If this job is a retry, `skip_existing=True` keeps that release and spends nothing, "
            "unless its files are lost. A second release of the same items spends epsilon again; "
            "to replace it all the same, pass `overwrite=True`"
        )
    return state


def unclaimed_partitions(directory: str, state: FolderState) -> list[str]:
    """Partitions that only the marker or a damaged manifest vouches for, and their columns.

    The first release made no claims, so this is what a crash of its commit left.
    """
    parts = [name for name in state.sizes.keys() - state.proven if generation_of(name)]
    is_intact = state.manifest and StoreFolder(directory).contents(state.manifest)
    damaged = None if is_intact else state.manifest
    if MARKER not in state.sizes and damaged is None:
        return []
    return [
        name
        for name in parts
        if f'"{name}"'.encode() in (damaged or b"") or _holds_records(directory, name)
    ]


def _holds_records(directory: str, name: str) -> bool:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with _filesystem.open_read(_filesystem.join(directory, name)) as file:
            return pq.ParquetFile(file).schema_arrow.names == ["user", "encoding"]
    except FileNotFoundError:
        return True  # A commit has just swept it away.
    except pa.ArrowInvalid:
        return False


def _foreign(directory: str, state: FolderState, hidden: bool = True) -> list[str]:
    own = {*state.proven, *state.unfinished, *unclaimed_partitions(directory, state)}
    if not _is_another_tools(state.manifest):
        own.add(MANIFEST)
    found = []
    for name in state.sizes.keys() - own:
        if not hidden and is_hidden(name):
            continue
        if not name.endswith("/"):
            found.append(name)
            continue
        with contextlib.suppress(PermissionError):  # Such as lost+found.
            inner = _filesystem.sizes(_filesystem.join(directory, name[:-1]))
            is_staging = name == f"{_INNER_STAGING}/"
            found += [name + n for n in inner if not (is_staging and staging.is_entry(n))]
    return sorted(n for n in found if not _HARMLESS.fullmatch(n) and (hidden or not is_hidden(n)))


def _is_another_tools(manifest: bytes | None) -> bool:
    """Whether this is whole JSON that does not name our format. If cut short, it is damage."""
    text = (manifest or b"").strip()
    return text.endswith((b"}", b"]")) and not re.search(rb'dpset-store|"seal": "', text)


def altered(path: str) -> StoreError:
    return StoreError(
        f"{path} is not the file that the manifest describes: it was altered, cut short or "
        "swapped; restore the store from a copy"
    )
