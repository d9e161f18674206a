"""The operations on files, each with one meaning on the local disk and on object stores.

A missing file or bucket is a FileNotFoundError, a refusal a PermissionError, and a fault of the
network or the server a ConnectionError. Each has an `errno`, which Arrow's errors about damaged
data lack. No reader ever sees a file half written, and parent folders are made as needed.
"""

import contextlib
from collections.abc import Iterable
from typing import Any, BinaryIO

from dpset_beam._filesystem import local, remote
from dpset_beam._filesystem.paths import is_local, parse


def is_file(path: str) -> bool:
    return _system(path).is_file(path)


def is_folder(path: str) -> bool:
    """On an object store, a folder is there as long as anything lies below it."""
    return _system(path).is_folder(path)


def size(path: str) -> int:
    return _system(path).size(path)


def children(folder: str) -> dict[str, int]:
    """Like `sizes`, for one level only. A folder's name ends in a slash, and its size is 0."""
    return _system(folder).children(folder)


def sizes(folder: str) -> dict[str, int]:
    """The size of every file below a folder, by relative name; empty if there is no such folder."""
    return _system(folder).sizes(folder)


def open_read(path: str) -> BinaryIO:
    """Opens the raw bytes, whatever the extension. A seek and a read fetch only that range."""
    return _system(path).open_read(path)


def read(path: str) -> bytes:
    return _system(path).read(path)


def read_versioned(path: str) -> tuple[bytes, str]:
    """The bytes, and a token that names this version of them for `replace_if`."""
    return _system(path).read_versioned(path)


def version(path: str) -> str:
    """The token of `read_versioned` alone. On an object store it costs no download."""
    return _system(path).version(path)


def create(path: str, *, private: bool = False) -> contextlib.AbstractContextManager[BinaryIO]:
    """Writes a file, which takes its name only if the block ends without an error.

    On the local disk a private file has mode 0600, and any other keeps the mode of the file that
    it replaces.
    """
    return _system(path).create(path, private)


def write(path: str, data: bytes | memoryview, *, private: bool = False) -> None:
    with create(path, private=private) as file:
        file.write(data)


def create_new(path: str, data: bytes, *, private: bool = False) -> bool:
    """Writes a file only if there is none, and says whether it did. Of any rivals, one wins.

    If a server's reply is lost and the request is sent again, the file in the way is the caller's
    own. So put something unique in the data, and after False read whose it is.
    An object store tells caches not to keep the file.
    """
    return _system(path).create_new(path, data, private)


def replace_if(path: str, data: bytes, version: str) -> bool:
    """Replaces a file only if that version is still there, and says whether it did.

    Equal bytes may count as the same version, so never write the same bytes twice. A lost reply
    matters as in `create_new`.
    """
    return _system(path).replace_if(path, data, version)


def copy(source: str, target: str) -> None:
    """Replaces the target, by a hard link or on the server. Both lie on one kind of storage."""
    _system(source, target).copy(source, target)


def move(source: str, target: str) -> None:
    """Replaces the target in one step. On an object store, the source goes in a second step."""
    _system(source, target).move(source, target)


def remove(path: str) -> None:
    """Removes a file if it is there."""
    remove_many([path])


def remove_many(paths: Iterable[str]) -> None:
    """Removes those of the files that are there, in no fixed order and in few round trips."""
    paths = list(paths)
    local.remove_many(filter(is_local, paths))
    remote.remove_many(path for path in paths if not is_local(path))


def remove_tree(folder: str) -> None:
    _system(folder).remove_tree(folder)


def _system(*paths: str) -> Any:
    schemes = {None if is_local(path) else parse(path).scheme for path in paths}
    if len(schemes) > 1:
        raise ValueError(f"{' and '.join(paths)} lie on different kinds of storage")
    return remote if schemes.pop() else local
