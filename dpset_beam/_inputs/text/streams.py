"""Opens a text file as a stream of UTF-8, whatever its compression and encoding."""

import codecs
import dataclasses
import itertools
import re
from typing import BinaryIO

from dpset_beam._errors import InputError
from dpset_beam._inputs.source import Source
from dpset_beam._inputs.text import compression, encodings
from dpset_beam._inputs.text.compression import Read

HEAD_BYTES = 4096
_OTHER_KINDS = {
    "a zip archive or an Excel workbook; unpack it, or save it as CSV": rb"PK\x03\x04",
    "an Excel workbook; save it as CSV": rb"\xd0\xcf\x11\xe0",
    "a tar archive; unpack it": rb"(?s).{257}ustar(\x00|  \x00)",
    "an Arrow file; convert it to Parquet": rb"ARROW1\x00",
    "a Hadoop SequenceFile or RCFile; export it as Parquet": rb"SEQ[\x04-\x06].org|RCF\x01",
    "a SQLite database; export a table as CSV": rb"SQLite format 3\x00",
    "Parquet or Avro; unpack it if it is compressed, and leave out `format=`": (
        rb"PAR1\x15|(?s:Obj\x01.*avro\.)"
    ),
}
OPENS_JSON = re.compile(rb'\s*(\[\s*)?\{\s*"[^"\r\n]*"\s*:')
# Where one JSON object meets the next. No string holds this, as the quote could not close it.
_JOINT = re.compile(rb'\}[ \t]*(?=\{[ \t]*"[^\s,:}\]])')

# Undecodable bytes become invalid UTF-8, so that they are reported with their line like any other.
codecs.register_error("dpset.invalid", lambda error: ("\udcff", getattr(error, "end", 0)))


@dataclasses.dataclass(frozen=True)
class Transport:
    """How a file's text is compressed and encoded."""

    compression: str | None
    encoding: str
    # JSON objects with no line ends between them, which are put in while reading.
    is_joined: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether offsets in the text are offsets in the file."""
        return self == Transport(None, "utf-8")


def detect_transport(source: Source, head: bytes) -> Transport:
    if kind := compression.detect(source, head):
        head = _start(source, Transport(kind, "utf-8"), HEAD_BYTES)
    for what, magic in _OTHER_KINDS.items():
        if re.match(magic, head):
            raise InputError(f"{source.name} is {what}")
    transport = Transport(kind, encodings.detect(head, source.format.encoding))
    if source.format.format != "csv" and re.match(rb"[\s\0\x80-\xff]*\{", head):
        start = _start(source, transport, 16 * HEAD_BYTES)
        is_json = OPENS_JSON.match(start.removeprefix(codecs.BOM_UTF8))
        if is_json and len(_JOINT.findall(start)) > start.rstrip().count(b"\n"):
            return dataclasses.replace(transport, is_joined=True)
    return transport


def utf8_reader(source: Source, file: BinaryIO, transport: Transport) -> Read:
    """A function that reads about so many bytes of UTF-8, and none only at the end."""
    read = compression.reader(source, file, transport.compression)
    if transport.encoding != "utf-8":
        read = _transcoded(read, transport.encoding)
    return _parted(read) if transport.is_joined else read


def split_at_joints(line: bytes) -> list[bytes]:
    """Cuts a line between its JSON objects, just where a joined file gets its line ends."""
    cuts = [0, *(joint.end() for joint in _JOINT.finditer(line)), len(line)]
    return [line[start:stop] for start, stop in itertools.pairwise(cuts)]


def _start(source: Source, transport: Transport, size: int) -> bytes:
    with source.open() as file:
        return utf8_reader(source, file, transport)(size)[:size]


def _transcoded(read: Read, encoding: str) -> Read:
    decoder = codecs.getincrementaldecoder(encoding)("dpset.invalid")

    def transcode(size: int) -> bytes:
        while True:
            raw = read(size)
            if (text := decoder.decode(raw, final=not raw)) or not raw:
                return text.encode(errors="surrogatepass")

    return transcode


def _parted(read: Read) -> Read:
    held = b""

    def part(size: int) -> bytes:
        nonlocal held
        while True:
            text = _JOINT.sub(b"}\n", held + (raw := read(size)))
            # Keeps a final } back, since the next chunk may start with the { of another object.
            last = text.rfind(b"}", -16) if raw else -1
            text, held = (text, b"") if last < 0 else (text[:last], text[last:])
            if text or not raw:
                return text

    return part
