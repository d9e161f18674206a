"""Write a store's records as one file."""

import argparse

from dpset_beam import _progress
from dpset_beam._cli.flags import flags
from dpset_beam._cli.terminal import messages, text
from dpset_beam._warnings import warn


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_store(parser, "the store to export")
    parser.add_argument(
        "--format", required=True, choices=("delimited", "tfrecord"), help="how records are framed"
    )
    parser.add_argument("--output", required=True, metavar="PATH", help="the file to write")
    flags.add_dry_run(parser)


def run(args: argparse.Namespace) -> None:
    from dpset_beam import _filesystem
    from dpset_beam._filesystem import publishing
    from dpset_beam._store import export
    from dpset_beam._store.directory import open_manifest
    from dpset_beam._store.snapshot import Snapshot

    directory, output = _filesystem.absolute(args.encodings), _filesystem.absolute(args.output)
    manifest = open_manifest(directory)
    publishing.File(output).check()
    if manifest.truncates and manifest.version == 1:
        warn("these records do not say that they truncate; tell whoever counts from them")
    records = text.counted(manifest.records, "record")
    if args.dry_run:
        messages.would(f"export {records} to {args.output}")
        return
    with _progress.shown():
        export.write(Snapshot(directory, manifest).partitions(), output, args.format)
    messages.say(f"Exported {records} to {args.output}.")
