"""`skip_existing`: recognises the store that an earlier try of the same job has released."""

import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np

from dpset_beam._errors import StoreExistsError
from dpset_beam._release import committing
from dpset_beam._release.output import Output
from dpset_beam._release.release import Release
from dpset_beam._store.directory import StoreFolder, checked_manifest
from dpset_beam._store.manifest import Manifest, ReleaseFacts
from dpset_beam._warnings import report

_OPTIONS = {
    "devices": "records from devices",
    "roster": "`users=`",
    "keyed": "`key=`",
    "ids": "how ids are cleaned",
}


def is_released(store: str, facts: Sequence[ReleaseFacts], releases: Sequence[Release]) -> bool:
    """Whether the store is there, or lacks only its commit. Other options are an error.

    `releases` are those behind the `facts`, as far as they are known.
    """
    if pending := committing.unfinished(store):
        manifest = Manifest.from_bytes(pending.manifest, store)
    elif (state := StoreFolder(store).state()).manifest is not None:
        manifest = checked_manifest(store, state)
    else:
        return False
    changes: list[str] = []
    for new in facts:
        # A store that was appended to has several sets of options, and one must fit.
        fewest = min((_changes(old, new) for old in manifest.releases), key=len)
        changes += fewest
    changes = changes or [each for one in releases for each in _record_changes(manifest, one)]
    if changes:
        raise StoreExistsError(
            f"{store} already holds a store, but with other options: {'; '.join(changes)}. Give "
            "the options that it was made with, or choose another path"
        )
    for release in releases:
        release.check_receipt(Output(store))
    return True


def settle(store: str) -> str:
    """Does what a killed try left undone of a released store, and returns its path."""
    if pending := committing.unfinished(store):
        committing.publish(pending)
        report(f"finished the commit that an earlier job had begun in {store}")
    checked_manifest(store, (folder := StoreFolder(store)).state())
    with contextlib.suppress(PermissionError):
        folder.clean_up()
    return store


def _changes(old: ReleaseFacts, new: ReleaseFacts) -> list[str]:
    """The facts that differ, of those that both know."""
    return [
        f"{_OPTIONS.get(name, f'`{name}=`')} ({_shown(was)} there, {_shown(now)} here)"
        for name, was in dataclasses.asdict(old).items()
        if name != "package_version" and None not in (was, now := getattr(new, name)) and was != now
    ]


def _shown(fact: object) -> object:
    return ("no", "yes")[fact] if isinstance(fact, bool) else fact


def _record_changes(store: Manifest, release: Release) -> list[str]:
    """The options that only the records show."""
    changes = []
    rates = release.plan.false_positive_rate, release.plan.false_negative_rate
    stated = [(each.false_positive_rate, each.false_negative_rate) for each in store.settings]
    if stated and not np.isclose(stated, rates, rtol=1e-6, atol=1e-30).all(axis=1).any():
        changes.append("the error rates, which `epsilon=`, `bits=`, `within=` and `mechanism=` set")
    for key_id in release.key_ids():
        if any(each.key_id != key_id for each in store.settings):
            changes.append("`key=` (another master key)")
    return changes
