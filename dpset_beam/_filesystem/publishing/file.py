"""Publishes one file. Of two runs, the one that began later has the last word if it succeeds."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from typing import BinaryIO

from dpset_beam._errors import StoreError
from dpset_beam._filesystem import files
from dpset_beam._filesystem.local import copy_access
from dpset_beam._filesystem.paths import is_local, join, split
from dpset_beam._filesystem.publishing import staging
from dpset_beam._filesystem.publishing.staging import Staging


@dataclasses.dataclass(frozen=True)
class File:
    """On the local disk a private file gets mode 0600, and any other keeps the mode it had."""

    path: str
    private: bool = False

    def check(self) -> None:
        """Raises now what would stop the file from being published. Contacts nothing."""
        if not is_local(self.path):
            return
        if os.path.isdir(self.path):
            raise StoreError(f"{self.path} is a directory; give the name of a file")
        if os.path.exists(self.path) and not os.path.isfile(self.path):
            raise StoreError(f"{self.path} is a pipe or a device; give the name of a file")
        staging.check_writable(os.path.dirname(self.path), self.path)

    def start(self, job: str) -> "FileRun":
        self.check()
        older = tuple(staging.runs([self._root]))
        own = Staging.below(self._root, self.path, staging.NO_BASE, job)
        return FileRun(self, own, own.write(b"begun", durable=False).path, older)

    def discard(self, job: str) -> None:
        staging.remove(staging.runs([self._root], job))

    @contextlib.contextmanager
    def create(self) -> Iterator[BinaryIO]:
        """A whole run, for a file that one process writes."""
        run = self.start(staging.new_job())
        try:
            with run.commit() as file:
                yield file
            run.tidy()
        finally:
            run.staging.discard()

    @property
    def _root(self) -> str:
        folder, name = split(self.path)
        return join(folder, f".{name}.dpset-unfinished")


@dataclasses.dataclass(frozen=True)
class FileRun:
    file: File
    staging: Staging
    # Gone once this run is over or overtaken, which stops a slow second attempt at its commit.
    sign_of_life: str
    older: tuple[str, ...]

    @contextlib.contextmanager
    def commit(self) -> Iterator[BinaryIO]:
        """What is written becomes the file when the block ends. It may be repeated until `tidy`."""
        path = self.file.path
        try:
            whole = self.staging.new_path()
            with files.create(whole, private=self.file.private) as file:
                yield file
            if is_local(path) and os.path.exists(path) and not self.file.private:
                copy_access(path, whole)
            files.size(self.sign_of_life)
            files.move(whole, path)
        except FileNotFoundError:
            self.staging.discard()
            raise self.staging.lost() from None

    def tidy(self) -> None:
        """Removes this run's staging, and that of the runs before it, be they dead or slow."""
        staging.remove([*self.older, self.staging.folder])
