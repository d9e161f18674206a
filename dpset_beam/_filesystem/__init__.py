"""Paths, listings and bytes on any file system, and the one way to publish a result."""

from dpset_beam._filesystem.files import (
    children,
    create_new,
    is_file,
    is_folder,
    open_read,
    read,
    read_versioned,
    remove,
    replace_if,
    size,
    sizes,
    version,
    write,
)
from dpset_beam._filesystem.globs import find, would_find
from dpset_beam._filesystem.local import is_partial
from dpset_beam._filesystem.paths import PathLike, absolute, is_local, join, split
