"""Answer files of (user, item) queries."""

import argparse

from dpset_beam._cli.flags import flags
from dpset_beam._cli.flags.window_flags import add_window_flags, window_of
from dpset_beam._cli.terminal import messages, text


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="QUERIES", help=flags.FILES)
    parser.add_argument("--encodings", required=True, metavar="DIR", help="the store to ask")
    flags.add_result_table(parser)
    add_window_flags(parser)
    flags.add_key(parser)
    flags.add_input_flags(parser)
    flags.add_beam(parser)


def run(args: argparse.Namespace) -> None:
    import pyarrow as pa

    from dpset_beam import DecodeQueries
    from dpset_beam._cli.jobs.job import Job
    from dpset_beam._transforms.io.write_table import WriteTable

    job = Job(args)
    job.open_store(args.encodings)
    answer = DecodeQueries(args.encodings, key=job.key, **vars(window_of(args)))
    schema = pa.schema({"user": pa.large_string(), "item": pa.large_string(), "member": pa.bool_()})
    write = WriteTable(args.output, schema, raw=args.raw_csv)
    would = f"answer the queries from {args.encodings}, and write {args.output}"
    counters = job.run(lambda p: job.read(p, keep_missing=True) | answer | write, would)
    if counters is None:
        return
    if unanswered := counters["queries_unanswered"]:
        messages.warn(
            f"left the answer empty for {text.counted(unanswered, 'query')} with an unknown user "
            "or a missing id"
        )
    total = counters["queries_answered"] + unanswered
    messages.say(f"Wrote the answers to {text.counted(total, 'query')} to {args.output}.")
