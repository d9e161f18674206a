"""Reads ORC files, a range of stripes at a time."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from dpset_beam._inputs import cleaning, layout
from dpset_beam._inputs.batches import BATCH_ROWS
from dpset_beam._inputs.formats import tables
from dpset_beam._inputs.layout import Span
from dpset_beam._inputs.source import Source

_LAST_FIELD = b"\x82\xf4\x03\x03ORC"


def recognises(source: Source, head: bytes) -> bool:
    """Text can start like this too, as a header with ORCID does."""
    if not head.startswith(b"ORC"):
        return False
    with source.open() as file:
        file.seek(max(0, source.file.size - len(_LAST_FIELD) - 1))
        return file.read().startswith(_LAST_FIELD)


def detect(source: Source) -> "Orc":
    with _open(source) as file:
        return Orc.of(source, file.schema, not file.nrows, rows=file.nrows, stripes=file.nstripes)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Orc(tables.TableLayout):
    rows: int
    stripes: int

    def columns(self, span: Span) -> Iterator[cleaning.Columns]:
        with _open(self.source) as file:
            tops = self._tops(file)
            # The library would take a dot in a name for a step into another column.
            wanted = None if any("." in top for top in tops) else tops
            for at in range(self.stripes)[span.start : span.stop]:
                for batch in pa.table(file.read_stripe(at, wanted)).to_batches(BATCH_ROWS):
                    yield tables.pick(batch, self.paths, self.source.roles)

    def cut(self) -> Iterator[Span]:
        step = max(1, layout.SPLIT_ROWS * self.stripes // max(1, self.rows))
        for start in range(0, max(1, self.stripes), step):
            yield Span(start, start + step if start + step < self.stripes else None)

    def align(self, span: Span) -> Span:
        if span.stop is None:
            return span
        with _open(self.source) as file:
            one = self._tops(file)[:1]
            rows = sum(len(file.read_stripe(at, one)) for at in range(span.start, span.stop))
        return span._replace(lines=rows)

    def estimate(self) -> float:
        if not self.rows:
            return 0
        items = next(self.columns(Span(0)))["item"]
        return self.rows * cleaning.count_entries(items) / len(items)

    def _tops(self, file: Any) -> list[str]:
        """At least one column, since a stripe tells its number of rows in no other way."""
        return list(dict.fromkeys(path[0] for path in self.paths.values())) or file.schema.names[:1]


@contextlib.contextmanager
def _open(source: Source) -> Iterator[Any]:
    from pyarrow import orc

    with source.open("ORC") as file:
        yield orc.ORCFile(file)
