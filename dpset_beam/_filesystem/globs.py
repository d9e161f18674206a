"""Finds the files that a path, a folder or a glob names, alike on every kind of storage."""

import collections
import fnmatch
import os
import pathlib
import re
from collections.abc import Callable, Iterator

from dpset_beam._errors import InputError
from dpset_beam._filesystem import files
from dpset_beam._filesystem.paths import is_local, join, split

_WILDCARD = re.compile(r"[*?[]")
_Lister = Callable[[str], dict[str, int]]


def find(pattern: str, wanted: Callable[[str], bool] = lambda name: True) -> dict[str, int]:
    """The size of every file that an absolute pattern names, by path and in order.

    `*`, `?` and `[a-z]` match within one name, and `**` matches any number of folders, or none.
    A folder stands for every file below it. A name that exists as written is no glob.

    `wanted` judges each name that the pattern does not spell out. A glob that is itself unwanted,
    such as `_*`, asks for unwanted names, and gets them.
    """
    if files.is_file(pattern):
        # On an object store, one name can be both a file and a folder.
        below = _match(pattern, [], wanted, files.children)
        return dict(sorted([(pattern, files.size(pattern)), *below]))
    _refuse_special(pattern)
    return dict(sorted(_match(*_root_and_globs(pattern, files.is_folder), wanted, files.children)))


def would_find(pattern: str, path: str, wanted: Callable[[str], bool]) -> bool:
    """Whether `find` would list a file at this path, which need not exist. Contacts no server."""
    root, globs = _root_and_globs(pattern, os.path.isdir)
    if not path.startswith(inside := join(root, "")):
        return False
    children = _lister(root, {path.removeprefix(inside).replace(os.sep, "/"): 0})
    return any(_match(root, globs, wanted, children))


def _root_and_globs(pattern: str, is_folder: Callable[[str], bool]) -> tuple[str, list[str]]:
    root, globs = pattern, list[str]()
    while _WILDCARD.search(root) and not is_folder(root):
        root, name = split(root)
        if not name:
            break
        globs.insert(0, name)
    return root, globs


def _match(
    folder: str, parts: list[str], wanted: Callable[[str], bool], children: _Lister
) -> Iterator[tuple[str, int]]:
    part, *rest = parts or ["**"]
    if part == "**" and not is_local(folder) and children is files.children:
        children = _lister(folder, files.sizes(folder))  # One request, not one a folder.
    if part == "**" and rest:
        yield from _match(folder, rest, wanted, children)
        rest = parts
    entries = children(folder)
    if {part, part + "/"} & entries.keys() and part != "**":
        entries = {entry: entries[entry] for entry in (part, part + "/") if entry in entries}
    for entry, size in entries.items():
        name = entry.removesuffix("/")
        is_asked = fnmatch.fnmatchcase(name, part) and (wanted(name) or not wanted(part))
        if name != part and not is_asked:
            continue
        path = join(folder, name)
        if entry != name and not _leads_back(path):
            yield from _match(path, rest, wanted, children)
        elif entry == name and not rest:
            _refuse_special(path)
            yield path, size


def _lister(root: str, sizes: dict[str, int]) -> _Lister:
    """`files.children` for a tree that holds these files."""
    tree: dict[str, dict[str, int]] = collections.defaultdict(dict)
    for relative, size in sizes.items():
        *folders, name = relative.split("/")
        folder = root
        for inner in folders:
            tree[folder][inner + "/"] = 0
            folder = join(folder, inner)
        tree[folder][name] = size
    return tree.__getitem__


def _refuse_special(path: str) -> None:
    if (
        is_local(path)
        and os.path.lexists(path)
        and not (os.path.isfile(path) or os.path.isdir(path))
    ):
        raise InputError(f"{path} is a pipe, a device or a broken link; save the data to a file")


def _leads_back(path: str) -> bool:
    """Whether the path is a link to a folder on the way to it, which would be entered for ever."""
    is_link = is_local(path) and os.path.islink(path)
    return is_link and any(above.samefile(path) for above in pathlib.Path(path).parents)
