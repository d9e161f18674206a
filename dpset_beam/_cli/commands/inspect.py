"""Check a whole store or timeline, and describe it."""

import argparse
import collections
import dataclasses
import json

from dpset_beam import _progress
from dpset_beam._cli.flags import flags
from dpset_beam._cli.planning import guarantee
from dpset_beam._cli.terminal import messages, text, timelines
from dpset_beam._store import timeline_manifest
from dpset_beam._store.manifest import Manifest, ReleaseFacts, Settings, agreed
from dpset_beam._warnings import warn

_MOST_NAMED = 5
_WORDS = {True: "yes", False: "no", None: "unknown"}


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_store(parser, "the store or timeline to check")
    flags.add_json(parser)


def run(args: argparse.Namespace) -> None:
    from dpset_beam import _filesystem
    from dpset_beam._store.directory import has_leftovers, open_manifest, stray_files
    from dpset_beam._store.snapshot import Snapshot

    directory = _filesystem.absolute(args.encodings)
    if timeline_manifest.is_timeline(directory):
        _inspect_timeline(args, directory)
        return
    manifest = open_manifest(directory)
    with _progress.shown():
        # Loading a partition checks it.
        collections.deque(Snapshot(directory, manifest).partitions(), maxlen=0)
    strays = stray_files(directory)
    for name in strays[:_MOST_NAMED]:
        warn(f"{name} is not part of the store, but is published with it; move it away")
    if len(strays) > _MOST_NAMED:
        warn(f"so are {len(strays) - _MOST_NAMED:,} more files; --json lists them all")
    if has_leftovers(directory):
        warn("a job is writing this store, or left files behind that the next write removes")
    if args.json:
        print(json.dumps(_report(manifest) | {"stray_files": strays}, indent=2))
        return
    kind = f"a complete store of format {manifest.version}"
    messages.say(f"{args.encodings} is {kind}; every record is intact.")
    print(text.table(_rows(manifest)))
    if parent := timeline_manifest.timeline_of(directory):
        messages.say(f"It is one period of the timeline {parent}.")
        messages.say(timelines.guarantee(timeline_manifest.open_timeline(parent)))
    else:
        messages.say(_protection(manifest))
    if manifest.truncates:
        messages.say(
            "This store truncates. Users with max items or more are protected at twice the "
            "epsilon shown, more of their items answer no, and counts come out too low."
        )


def _protection(store: Manifest) -> str:
    """What the store's ε is for. Of several sets of options, the weakest counts."""
    known = [release.epsilon for release in store.releases if release.epsilon is not None]
    if len(known) < len(store.releases):
        known += [settings.epsilon for settings in store.settings]
    epsilon, whole = max(known, default=0), None
    sizes = [release.max_items or 0 for release in store.releases]
    if all(sizes) and agreed(store.releases, "roster"):
        whole = 2 * max(sizes) * epsilon
    user = guarantee.for_a_user(whole, min(sizes), bool(agreed(store.releases, "truncate")))
    return f"It spends {guarantee.for_a_pair(epsilon, store.truncates)}. {user}"


def _inspect_timeline(args: argparse.Namespace, directory: str) -> None:
    from dpset_beam._store.directory import open_manifest, stray_files
    from dpset_beam._store.snapshot import Snapshot
    from dpset_beam._store.timeline_folder import TimelineFolder

    TimelineFolder(directory).checked_manifest()
    timeline, stores = timeline_manifest.open_timeline(directory), {}
    with _progress.shown():
        for period in timeline.periods():
            stores[period] = open_manifest(path := timeline_manifest.period_path(directory, period))
            collections.deque(Snapshot(path, stores[period]).partitions(), maxlen=0)
            for name in stray_files(path)[:_MOST_NAMED]:
                warn(f"{period}/{name} is published with the timeline; move it away")
    if timeline.pending:
        warn("a job is adding periods, or was stopped; the next job finishes them")
    if args.json:
        print(json.dumps(timelines.report(timeline, stores), indent=2))
        return
    messages.say(f"{args.encodings} is a timeline of {timeline.calendar}; every record is intact.")
    print(timelines.table(stores))
    messages.say(f"Released, and never again: {timeline_manifest.described(timeline.released)}.")
    messages.say(timelines.guarantee(timeline))


def _report(manifest: Manifest) -> dict[str, object]:
    return {
        "format_version": manifest.version,
        "users": None if manifest.pools else manifest.records,
        "pools": manifest.pools,
        "partitions": len(manifest.partitions),
        "bytes": manifest.size,
        "settings": list(map(dataclasses.asdict, manifest.settings)),
        "releases": list(map(dataclasses.asdict, manifest.releases)),
    }


def _rows(manifest: Manifest) -> list[tuple[str, str]]:
    rows = [
        ("pools" if manifest.pools else "users", f"{manifest.records:,}"),
        ("partitions", f"{len(manifest.partitions):,}"),
        ("size", text.size(manifest.size)),
    ]
    if manifest.records and not manifest.pools:
        rows.append(("size per user", text.size(manifest.size / manifest.records)))
    rows += [row for settings in manifest.settings for row in _settings_rows(settings)]
    for number, release in enumerate(manifest.releases, 1):
        if len(manifest.releases) > 1:
            rows.append(("options", f"set {number} of {len(manifest.releases)}"))
        rows += _release_rows(release)
    return rows


def _settings_rows(settings: Settings) -> list[tuple[str, str]]:
    bits = [("bits per item", str(settings.bits))] if settings.mechanism == "BAND" else []
    return [
        ("mechanism", settings.mechanism.lower()),
        ("epsilon", f"{settings.epsilon:g}"),
        *bits,
        ("false positives", text.percent(settings.false_positive_rate)),
        ("false negatives", text.percent(settings.false_negative_rate)),
        ("master key", f"id {settings.key_id:08x}" if settings.key_id else "none"),
    ]


def _release_rows(release: ReleaseFacts) -> list[tuple[str, str]]:
    no_limit = "unknown" if release.max_items is None else "none"
    return [
        ("max items", f"{release.max_items:,}" if release.max_items else no_limit),
        ("truncates", _WORDS[release.truncate]),
        ("roster", _WORDS[release.roster]),
        ("ledger", _WORDS[release.ledger]),
        *([("encoded", "on users' devices, and collected")] if release.devices else []),
        ("ids", release.ids or "unknown"),
        ("made by version", release.package_version or "unknown"),
    ]
