"""Paths as text."""

import os
import re
from typing import NamedTuple

from dpset_beam._errors import DpsetError
from dpset_beam._warnings import warn

PathLike = str | os.PathLike[str]


class Location(NamedTuple):
    scheme: str
    bucket: str
    key: str


def is_local(path: str) -> bool:
    return "://" not in path


def absolute(path: PathLike) -> str:
    """The path as a worker with another working directory must see it.

    Every path that a user gives comes through here, so one that cannot work is refused at once.
    """
    text = os.fspath(path)
    if not is_local(text):
        parse(text)
        return text.rstrip("/")
    if re.match(r"(s3|gs):/", text):
        raise DpsetError(f"{text} lacks a slash, as after pathlib.Path; give it as a str, with ://")
    expanded = os.path.expanduser(text)
    if expanded != text and os.path.exists(text) and not os.path.exists(expanded):
        # Version 0.2.0 took the tilde for a folder's name, and wrote there.
        warn(f"{text} is taken to be {os.path.abspath(text)}, which exists; move it to {expanded}")
        return os.path.abspath(text)
    return os.path.abspath(expanded)


def parse(path: str) -> Location:
    """The parts of a path on an object store."""
    scheme, _, rest = path.partition("://")
    bucket, _, key = rest.partition("/")
    if scheme not in ("s3", "gs"):
        raise DpsetError(f"{scheme}:// paths are not supported; use a local path, s3:// or gs://")
    if not re.fullmatch(r"[A-Za-z0-9]([\w.-]*[A-Za-z0-9])?", bucket):
        raise DpsetError(
            f"{path} names no bucket; write {scheme}://BUCKET/PATH, with no glob in BUCKET"
        )
    return Location(scheme, bucket, key)


def join(directory: str, name: str) -> str:
    return os.path.join(directory, name) if is_local(directory) else f"{directory}/{name}"


def split(path: str) -> tuple[str, str]:
    """The folder and the name. The top of a disk or a bucket is its own folder, with no name."""
    if is_local(path):
        return os.path.split(path)
    folder, _, name = path.rpartition("/")
    return (path, "") if is_local(folder) else (folder, name)
