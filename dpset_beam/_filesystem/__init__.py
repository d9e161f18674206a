"""Paths, listings and bytes on any file system, and the one way to publish a result."""

from dpset_beam._filesystem.files import (
    children,
    copy,
    create,
    create_new,
    exists,
    is_file,
    is_folder,
    move,
    open_read,
    read,
    read_versioned,
    remove,
    remove_many,
    remove_tree,
    replace_if,
    size,
    sizes,
    write,
)
from dpset_beam._filesystem.globs import find
from dpset_beam._filesystem.local import is_partial
from dpset_beam._filesystem.paths import PathLike, absolute, is_local, join, split
from dpset_beam._filesystem.remote import configure

__all__ = [
    "PathLike",
    "absolute",
    "children",
    "configure",
    "copy",
    "create",
    "create_new",
    "exists",
    "find",
    "is_file",
    "is_folder",
    "is_local",
    "is_partial",
    "join",
    "move",
    "open_read",
    "read",
    "read_versioned",
    "remove",
    "remove_many",
    "remove_tree",
    "replace_if",
    "size",
    "sizes",
    "split",
    "write",
]
