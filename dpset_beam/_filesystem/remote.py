"""Files and folders on top of an object store's flat names. `files` says what each call means."""

import contextlib
import errno
import functools
import importlib
import itertools
import os
import tempfile
import threading
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO, cast

from dpset_beam import _beam_internals, _forks
from dpset_beam._errors import DpsetError, install_advice
from dpset_beam._filesystem.clouds.cloud import ABSENT, ChangedError, Cloud
from dpset_beam._filesystem.paths import parse
from dpset_beam._filesystem.ranged_file import RangedFile

# For each scheme: its module in `clouds`, and the extra that installs its library.
CLOUDS = {"s3": ("s3", "aws"), "gs": ("gcs", "gcp")}
_VARIABLES = ("AWS_", "GOOGLE_", "STORAGE_EMULATOR_")
# Both libraries keep ten connections, and log a warning for each one more.
_CONNECTIONS = 10
_SPOOLED_IN_MEMORY = 2**25
_connecting = threading.Lock()
_ADVICE: dict[int | None, str] = {
    400: "the server takes it for invalid, so check the credentials, the region and the endpoint",
    401: "check the credentials, and renew them if they have expired",
    402: "a requester-pays bucket is not supported, so copy the files to another",
    403: "check the credentials and what they may do, and that the bucket is not requester-pays",
    501: "use a server that implements it; stores and ledgers need conditional writes",
}


def is_file(path: str) -> bool:
    if not (key := parse(path).key):
        return False
    try:
        size(path)
    except FileNotFoundError:
        return False
    except PermissionError:
        # A job that is confined to a prefix may be refused a missing name, and the prefix's own.
        with contextlib.suppress(PermissionError), _request(path) as (cloud, bucket, _):
            return any(name == key for name, _ in cloud.list(bucket, key, "/"))
        is_folder(path)
        return False
    return True


def is_folder(path: str) -> bool:
    with _request(path) as (cloud, bucket, key):
        return any(cloud.list(bucket, key and key + "/", "")) or not key


def size(path: str) -> int:
    return _stat(path)[0]


def children(folder: str) -> dict[str, int]:
    return _list(folder, "/")


def sizes(folder: str) -> dict[str, int]:
    # Consoles mark a folder with an empty object whose name ends in a slash.
    return {name: size for name, size in _list(folder, "").items() if not name.endswith("/")}


def open_read(path: str) -> BinaryIO:
    length, version = _stat(path)
    return cast(BinaryIO, RangedFile(length, functools.partial(_get, path, version)))


def read(path: str) -> bytes:
    return _get(path, None)


def read_versioned(path: str) -> tuple[bytes, str]:
    while True:
        present = version(path)
        with contextlib.suppress(ChangedError):
            return _get(path, present), present


def version(path: str) -> str:
    try:
        return _stat(path)[1]
    except PermissionError as error:
        # S3 tells a job that is confined to a prefix this, and not that the file is missing.
        if not is_file(path):
            raise _translate(404, error, path) from None
        return _stat(path)[1]  # It may have been made just now.


@contextlib.contextmanager
def create(path: str, private: bool) -> Iterator[BinaryIO]:
    with _Spool(_SPOOLED_IN_MEMORY) as spool:
        yield cast(BinaryIO, spool)
        spool.seek(0)
        with _request(path) as (cloud, bucket, key):
            cloud.upload(bucket, key, cast(BinaryIO, spool))


def create_new(path: str, data: bytes, private: bool) -> bool:
    return replace_if(path, data, ABSENT)


def replace_if(path: str, data: bytes, version: str) -> bool:
    # Looking first keeps writers that take turns safe even on a server that ignores conditions.
    try:
        present = _stat(path)[1]
    except FileNotFoundError:
        present = ABSENT
    except PermissionError:
        present = version
    if present == version:
        with contextlib.suppress(ChangedError), _request(path) as (cloud, bucket, key):
            cloud.put_if(bucket, key, data, version)
            return True
    return False


def copy(source: str, target: str) -> None:
    with _request(source) as (cloud, bucket, key):
        cloud.copy(bucket, key, *parse(target)[1:])


def move(source: str, target: str) -> None:
    copy(source, target)
    remove_many([source])


def remove_many(paths: Iterable[str]) -> None:
    for (scheme, name), group in itertools.groupby(sorted(map(parse, paths)), lambda at: at[:2]):
        with _request(f"{scheme}://{name}") as (cloud, bucket, _):
            cloud.delete(bucket, [location.key for location in group])


def remove_tree(folder: str) -> None:
    with _request(folder) as (cloud, bucket, key):
        cloud.delete(bucket, [name for name, _ in cloud.list(bucket, key and key + "/", "")])


class _Spool(tempfile.SpooledTemporaryFile):
    """Holds a file until it is complete, also if its writer closes it."""

    def close(self) -> None:
        pass


def _stat(path: str) -> tuple[int, str]:
    with _request(path, needs_key=True) as (cloud, bucket, key):
        return cloud.stat(bucket, key)


def _get(path: str, version: str | None, span: range | None = None) -> bytes:
    with _request(path, needs_key=True) as (cloud, bucket, key):
        return cloud.get(bucket, key, version, span)


def _list(folder: str, delimiter: str) -> dict[str, int]:
    with _request(folder) as (cloud, bucket, key):
        prefix = key and key + "/"
        found = cloud.list(bucket, prefix, delimiter)
        return {name.removeprefix(prefix): size for name, size in found if name != prefix}


@contextlib.contextmanager
def _request(path: str, needs_key: bool = False) -> Iterator[tuple[Cloud, str, str]]:
    """Gives the client, the bucket and the key, and turns the library's errors into Python's."""
    scheme, bucket, key = parse(path)
    if needs_key and not key:
        raise FileNotFoundError(errno.ENOENT, "this is a bucket, not a file", path)
    options = _beam_internals.storage_options()
    variables = tuple(
        (name, os.environ[name]) for name in os.environ if name.startswith(_VARIABLES)
    )
    with _forks.postponed(), _connecting:
        cloud, connections = _connect(scheme, options, variables, os.getpid())
    try:
        with connections:
            yield cloud, bucket, key
    except cloud.ERRORS as error:
        raise _translate(cloud.status(error), error, path) from None


@functools.lru_cache(maxsize=8)
def _connect(scheme: str, options: Any, *_: object) -> tuple[Cloud, threading.Semaphore]:
    """A client lasts until the options, the environment or the process change."""
    module, extra = CLOUDS[scheme]
    try:
        client = importlib.import_module(f"dpset_beam._filesystem.clouds.{module}").Client
    except ImportError as error:
        raise DpsetError(
            f"{scheme}:// paths need a library that is missing ({error}); {install_advice(extra)}"
        ) from None
    try:
        return client(options), threading.Semaphore(_CONNECTIONS)
    except (ValueError, *client.ERRORS) as error:
        raise DpsetError(f"the settings for {scheme}:// paths are unusable: {error}") from None


def _translate(status: int | None, error: Exception, path: str) -> OSError:
    if status == 404:
        return FileNotFoundError(errno.ENOENT, "No such object or bucket", path)
    if status == 412:
        return ChangedError(errno.ESTALE, "it was replaced while it was read; try again", path)
    advice = _ADVICE.get(status, "check the network and the endpoint, and try again")
    if status in (401, 402, 403):
        return PermissionError(errno.EACCES, f"access was refused ({error}); {advice}", path)
    return ConnectionError(errno.EIO, f"the request failed ({error}); {advice}", path)
