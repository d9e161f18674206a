"""`count --each-period`: a count from each period's own store, in the command's own process."""

import argparse
import contextlib
from collections.abc import Callable
from typing import Any

import apache_beam as beam
import pyarrow as pa

from dpset_beam._cli.flags.window_flags import window_of
from dpset_beam._cli.jobs.estimate_job import EstimateJob
from dpset_beam._cli.terminal import drawing, messages, text
from dpset_beam._filesystem import absolute
from dpset_beam._store.reader import Store
from dpset_beam._store.timeline import Timeline
from dpset_beam._store.timeline_manifest import period_path
from dpset_beam._transforms.io.write_table import WriteTable

# Matplotlib has ten colours.
_MOST_LINES = 10


def write_series(job: EstimateJob, args: argparse.Namespace, count: Callable[..., Any]) -> None:
    """`count` is given a `Store`, and the list of users and their labels."""
    lists = {name: job.options.get(name) for name in ("users", "by")}
    periods, tables = Timeline(args.encodings, **vars(window_of(args))).periods, []
    with contextlib.nullcontext() if args.plot is None else drawing.figure(args, 9) as figure:
        for period in periods[: 1 if job.is_dry_run else None]:
            with Store(period_path(absolute(args.encodings), period), key=job.key) as store:
                rows = count(store, **lists)
            tables.append(rows.add_column(0, "period", pa.repeat(str(period), len(rows))))
        series = pa.concat_tables(tables).combine_chunks()
        write = WriteTable(args.output, series.schema, raw=args.raw_csv)
        result = f"the counts of {text.counted(len(periods), 'period')} to {args.output}"
        batches = beam.Create(series.to_batches()).with_output_types(pa.RecordBatch)
        if job.run(lambda p: p | batches | write, f"write {result}") is not None:
            messages.say(f"Wrote {result}.")
        if figure:
            _draw(figure.subplots(), series)


def _draw(panel: Any, series: pa.Table) -> None:
    """Draws a line for each item and group, in a band that shows its intervals."""
    lines: dict[str, list[dict[str, Any]]] = {}
    for row in series.to_pylist():
        label = ", ".join(str(row[name]) for name in ("item", "group") if name in row)
        lines.setdefault(label or "users", []).append(row)
    if len(lines) > _MOST_LINES:
        messages.say(f"The plot shows the {_MOST_LINES} largest of {len(lines):,} series.")
    largest = sorted(lines, key=lambda label: -sum(row["estimate"] for row in lines[label]))
    for label in largest[:_MOST_LINES]:
        line = pa.Table.from_pylist(lines[label])
        days = line["period"].cast(pa.date32()).to_pylist()
        panel.plot(days, line["estimate"], marker=".")
        panel.fill_between(days, line["low"], line["high"], alpha=0.2)
    # Labels are users' own text, in which Matplotlib would take $ for mathematics.
    labels = [label.replace("$", r"\$") for label in largest[:_MOST_LINES]]
    panel.legend(panel.lines, labels, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    panel.set(title="Estimated users in each period, with 95% intervals")
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(alpha=0.3)
    panel.figure.autofmt_xdate()
