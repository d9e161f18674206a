"""One file a format. Each has `detect`, which gives a `Layout`; binary ones also `recognises`."""

import dataclasses

from dpset_beam._inputs.formats import avro, delimited, delta, json_lines, orc, parquet, set_rows
from dpset_beam._inputs.layout import Blank, Layout
from dpset_beam._inputs.source import Source
from dpset_beam._inputs.text import streams
from dpset_beam._inputs.text.lines import Lines, open_lines
from dpset_beam._inputs.text.sample import Sample
from dpset_beam._inputs.text.streams import Transport

_BINARY = {"parquet": parquet, "avro": avro, "orc": orc}


def detect(source: Source) -> Layout:
    if not source.file.size:
        return Blank(source=source)
    if source.file.delta_version is not None:
        return delta.detect(source)
    with source.open() as file:
        head = file.read(streams.HEAD_BYTES)
    kind = source.format.format or _binary_kind(source, head)
    if kind in _BINARY:
        return _BINARY[kind].detect(source)
    transport = streams.detect_transport(source, head)
    with open_lines(source, transport) as lines:
        # Past a byte-order mark, the offset is not 0.
        is_guessed = transport.encoding != "utf-8" and not (source.format.encoding or lines.offset)
        layout = _of_text(source, kind, transport, lines)
    # Only a header shows that the encoding is the whole file's, and not just the first row's.
    if is_guessed and (not source.format.header or isinstance(layout, json_lines.JsonLines)):
        doubt = f"its encoding is guessed from its start; pass `encoding={transport.encoding!r}`"
        return dataclasses.replace(layout, warnings=(*layout.warnings, doubt))
    return layout


def _of_text(source: Source, kind: str | None, transport: Transport, lines: Lines) -> Layout:
    if not (top := lines.skip_blank()):
        return Blank(source=source)
    if kind == "jsonl" or (kind is None and json_lines.recognises(source, top)):
        return json_lines.detect(source, transport, lines)
    if (sample := Sample(source, transport, lines)).is_blank():
        return Blank(source=source)
    return (set_rows if source.format.one_set_per_row else delimited).detect(sample)


def _binary_kind(source: Source, head: bytes) -> str | None:
    """By the content, or else by the name, so that a damaged file is not taken for text."""
    by_content = (kind for kind, format in _BINARY.items() if format.recognises(source, head))
    by_name = (kind for kind in _BINARY if source.file.path.lower().endswith(f".{kind}"))
    return next(by_content, None) or next(by_name, None)
