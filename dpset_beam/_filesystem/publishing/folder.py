"""Publishes a folder: the files of one generation, and a manifest that names them.

    begin    Note the manifest, the run's *base*, and pick a generation above all that are there.
    claim    Create that generation's claim, or lose. No other run will ever use its file names.
    place    Link or copy the staged files in, beside those of the base.
    switch   Replace the manifest if it is still the base, or lose. This is the commit.
    sweep    Remove what is dead.

A run is dead once the manifest is no longer its base, because no manifest ever comes back. So
anyone may sweep, however late. A killed run blocks nobody: the next one picks a higher generation.
"""

import abc
import contextlib
import dataclasses
import hashlib
import json
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, cast

from dpset_beam import _progress
from dpset_beam._errors import StoreError
from dpset_beam._filesystem import files
from dpset_beam._filesystem.local import copy_access, is_partial
from dpset_beam._filesystem.paths import is_local, join
from dpset_beam._filesystem.publishing import staging, stopping
from dpset_beam._filesystem.publishing.staging import Staged, Staging, WriteConflictError

# Neither hidden nor Parquet, so that plain Parquet readers fail instead of mixing generations.
MARKER = "COMMIT-IN-PROGRESS"
_MARKER_TEXT = b"A job is writing this folder, or was stopped while it did.\n"
_CLAIM = re.compile(r"\.dpset-claim-([1-9][0-9]{0,17})")


@dataclasses.dataclass(frozen=True)
class _Claim:
    """Proves that a generation's files are ours, and those that it replaces too."""

    base: str
    result: str
    replaces: list[str] = dataclasses.field(compare=False)


@dataclasses.dataclass(frozen=True)
class FolderState:
    """A folder as it was at one moment."""

    manifest: bytes | None
    # As `children` gives them.
    sizes: dict[str, int]
    # The files that the manifest or a claim proves ours, and half-written ones.
    proven: frozenset[str]
    # The claims and the marker, which show that a commit is under way or was stopped.
    unfinished: frozenset[str]
    next_generation: int


@dataclasses.dataclass(frozen=True)
class Folder(abc.ABC):
    """A subclass says how its files are named, and what its manifest means."""

    path: str

    @property
    @abc.abstractmethod
    def manifest_path(self) -> str: ...

    @property
    @abc.abstractmethod
    def staging_roots(self) -> list[str]: ...

    @abc.abstractmethod
    def generation_of(self, name: str) -> int | None:
        """None for a name that is not like those of this folder's files."""

    @abc.abstractmethod
    def contents(self, manifest: bytes) -> tuple[int, Collection[str]] | None:
        """The manifest's generation and the names of its files; None if it is damaged."""

    def state(self) -> FolderState:
        while True:
            manifest = self._manifest()[0]
            sizes = files.children(self.path)
            claims = self._claims(sizes)
            if claims is not None and self._manifest()[0] == manifest:
                break
        generation, named = (manifest and self.contents(manifest)) or (0, ())
        proven = {*named, *self._claimed(sizes, claims), *filter(is_partial, sizes)}
        generations = [generation, *claims, *(self.generation_of(name) or 0 for name in sizes)]
        return FolderState(
            manifest,
            sizes,
            frozenset(proven & sizes.keys()),
            frozenset({MARKER, *map(_claim_name, claims)} & sizes.keys()),
            1 + max(generations),
        )

    def begin(
        self,
        state: FolderState,
        job: str,
        root: str,
        *,
        encrypted: bool = False,
        adopt: Iterable[str],
    ) -> "FolderRun":
        """`adopt` names more files to replace, which the caller knows to be ours."""
        base = _version(state.manifest)
        own = Staging.below(root, self.path, base, job, encrypted)
        replaces = tuple(sorted({*state.proven, *adopt}))
        return FolderRun(self, own, base, state.next_generation, replaces)

    def staged_runs(self) -> list[str]:
        return staging.runs(self.staging_roots)

    def discard(self, job: str) -> None:
        staging.remove(staging.runs(self.staging_roots, job))

    def clean_up(self) -> list[str]:
        """Sweeps, and takes the marker away unless a commit is under way.

        Not every object store can delete a file on a condition. So a commit may begin just
        before the marker goes, and the marker is then put back.
        """
        marker, is_marked = join(self.path, MARKER), True
        while True:
            is_busy, remaining = self._sweep()
            if is_busy == is_marked:
                return remaining
            is_marked = is_busy
            if is_busy:
                with contextlib.suppress(FileNotFoundError):
                    files.write(marker, _MARKER_TEXT)
            else:
                files.remove(marker)

    def _manifest(self) -> tuple[bytes | None, str]:
        try:
            return files.read_versioned(self.manifest_path)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None, ""

    def _claims(self, sizes: Mapping[str, int]) -> dict[int, _Claim] | None:
        """By generation; None if one was removed meanwhile. A damaged claim proves nothing."""
        claims = {}
        for match in filter(None, map(_CLAIM.fullmatch, filter(sizes.get, sizes))):
            try:
                claim = _Claim(**json.loads(files.read(join(self.path, match[0]))))
                claims[int(match[1])] = dataclasses.replace(claim, replaces=[*claim.replaces])
            except FileNotFoundError:
                return None
            except (ValueError, TypeError):
                continue
        return claims

    def _claimed(self, names: Iterable[str], claims: Mapping[int, _Claim]) -> list[str]:
        replaced = {str(name) for claim in claims.values() for name in claim.replaces}
        return [
            name
            for name in names
            if (generation := self.generation_of(name)) in claims
            or (name in replaced and (generation is not None or is_partial(name)))
        ]

    def _sweep(self) -> tuple[bool, list[str]]:
        """Whether a live run holds a claim, and the dead staging that could not be removed."""
        # In this order: what is seen before the manifest is read cannot have a later base.
        while (claims := self._claims(files.children(self.path))) is None:
            pass
        runs = self.staged_runs()
        manifest = self._manifest()[0]
        if not (contents := manifest and self.contents(manifest)):
            return True, []
        current, version = contents[0], _version(manifest)
        dead = {generation: claim for generation, claim in claims.items() if claim.base != version}

        # Dead runs are fenced first. They may also link from an older generation, hence the loop.
        remaining = staging.remove(run for run in runs if staging.base_of(run) != version)
        while dead and (
            stale := [
                join(self.path, name)
                for name in self._claimed(files.children(self.path), dead)
                if self.generation_of(name) != current
            ]
        ):
            files.remove_many(stale)
        # A claim above the current generation stays, or a new run could take its names.
        files.remove_many(join(self.path, _claim_name(g)) for g in dead if g <= current)
        return len(dead) < len(claims), remaining


@dataclasses.dataclass(frozen=True)
class FolderRun:
    folder: Folder
    staging: Staging
    base: str
    generation: int
    replaces: tuple[str, ...]

    def commit(
        self,
        manifest: bytes,
        contents: Mapping[str, Staged],
        announce: Callable[[], None] = lambda: None,
    ) -> list[str]:
        """Publishes the files under the given names. Any number of attempts may run, even at once.

        `announce` is called before the folder is touched, unless the run has lost already.
        Returns the staging of other runs that should have gone with it, but may not be removed.
        """
        path = self.folder.path
        with stopping.step(self.staging.job), staging.explained(path):
            try:
                self._attempt(manifest, contents, announce)
                failure: StoreError = WriteConflictError.at(path)
            except FileNotFoundError:
                failure = self.staging.lost()
            present = self.folder._manifest()[0]
            if _version(present) == self.base:
                self.staging.discard()
                raise failure
            _progress.advance("commits made", present == manifest)
        try:
            remaining = self.folder.clean_up()
        except OSError as error:
            raise StoreError(
                f"{path} was written, but its older files could not be removed: "
                f"{error.strerror or error}. The next write removes them"
            ) from error
        if present != manifest:
            raise WriteConflictError.at(path)
        return remaining

    def tidy(self) -> None:
        self.staging.discard()

    def has_conflict(self) -> bool:
        return self._token() is None

    def holds_claim(self, manifest: bytes) -> bool:
        """Whether this run's generation is claimed for these bytes."""
        claims = self.folder._claims({_claim_name(self.generation): 1})
        return claims == {self.generation: _Claim(self.base, _version(manifest), [])}

    def _attempt(
        self, manifest: bytes, contents: Mapping[str, Staged], announce: Callable[[], None]
    ) -> None:
        path = self.folder.path
        if self.has_conflict():
            return
        staged = {join(self.staging.folder, name) for name in files.children(self.staging.folder)}
        for file in contents.values():
            if file.path.startswith(self.staging.folder) and file.path not in staged:
                raise FileNotFoundError(file.path)
        announce()
        _progress.advance("commits begun", 1)
        if not self._claim(manifest):
            return
        sources = staging.in_threads(self._decrypted, contents.values())
        if (token := self._token()) is None:
            return

        files.write(join(path, MARKER), _MARKER_TEXT)
        self._keep_access(
            [file.path for file in sources if file.path.startswith(self.staging.folder)]
        )
        targets = [join(path, name) for name in contents]
        staging.in_threads(_place, sources, targets)
        sizes = files.children(path)
        for name, file in contents.items():
            if name not in sizes:
                raise FileNotFoundError(name)
            if sizes[name] != file.size:
                raise file.altered()
        self._switch(manifest, token)

    def _keep_access(self, staged: list[str]) -> None:
        """Opens new files to no more people than the most closed of those that they replace."""
        if is_local(path := self.folder.path):
            old = [join(path, name) for name in self.replaces if self.folder.generation_of(name)]
            like = min(
                filter(os.path.exists, old), key=lambda at: os.stat(at).st_mode, default=path
            )
            for file in staged:
                copy_access(like, file)

    def _switch(self, manifest: bytes, token: str) -> None:
        """Writes the manifest on condition. The caller reads it back, as a reply may be lost."""
        if token:
            files.replace_if(self.folder.manifest_path, manifest, token)
        else:
            files.create_new(self.folder.manifest_path, manifest)

    def _token(self) -> str | None:
        """What the conditional write needs, if the manifest is still the base."""
        manifest, token = self.folder._manifest()
        return token if _version(manifest) == self.base else None

    def _claim(self, manifest: bytes) -> bool:
        """Claims this run's generation. Attempts that would publish the same bytes share it."""
        claim = _Claim(self.base, _version(manifest), list(self.replaces))
        path = join(self.folder.path, _claim_name(self.generation))
        data = json.dumps(dataclasses.asdict(claim)).encode()
        return files.create_new(path, data) or self.holds_claim(manifest)

    def _decrypted(self, file: Staged) -> Staged:
        plain = dataclasses.replace(self.staging, encrypted=False)
        return plain.write(file.read()) if file.key else file


def _place(source: Staged, target: str) -> None:
    """Links or copies a file in, and checks it. An object store checks its own copies."""
    if not is_local(target):
        files.copy(source.path, target)
        return
    try:
        # Unlike `copy`, this takes one step, which leaves no gap in the fence.
        os.link(source.path, target)
    except FileExistsError:
        pass
    except OSError:
        files.copy(source.path, target)
    with files.open_read(target) as file:
        if hashlib.file_digest(cast(Any, file), "sha256").hexdigest() != source.sha256:
            raise source.altered()


def _version(manifest: bytes | None) -> str:
    return staging.NO_BASE if manifest is None else hashlib.sha256(manifest).hexdigest()[:16]


def _claim_name(generation: int) -> str:
    return f".dpset-claim-{generation}"
