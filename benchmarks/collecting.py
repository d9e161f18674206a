"""Times `dpset collect` on a million uploads, against `dpset encode` on those users' three items.

python -m benchmarks.collecting [parquet] [csv] [jsonl]

Both read the same kind of file. A record is bytes in Parquet, and base64 in text.
"""

import argparse
import tempfile
from pathlib import Path

import duckdb

from benchmarks.command_line import add_parts
from benchmarks.suite import commands
from dpset_beam import Plan, encode_table

_USERS, _TURNS = 10**6, 2
_FORMATS = {"parquet": "encoding", "csv": "base64(encoding)", "jsonl": "base64(encoding)"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_parts(parser, "formats", _FORMATS)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = f"""
            SELECT 'u' || i // 3 AS user, 'item-' || hash(i) % 100000 AS item
            FROM range({3 * _USERS}) AS numbers(i) ORDER BY hash(i + 1)
        """
        encode_table(duckdb.sql(rows), Plan(commands.EPSILON), folder / "devices")
        for kind in parser.parse_args().formats or _FORMATS:
            pairs, uploads = folder / f"pairs.{kind}", folder / f"uploads.{kind}"
            duckdb.sql(f"COPY ({rows}) TO '{pairs}'")
            duckdb.sql(f"""
                COPY (
                    SELECT user, {_FORMATS[kind]} AS encoding FROM '{folder}/devices/*.parquet'
                    ORDER BY hash(user)
                ) TO '{uploads}'
            """)
            flags = f"--epsilon={commands.EPSILON}", f"--output={folder}/collected", "--overwrite"
            collect, encode = commands.fastest(
                _TURNS,
                commands.dpset("collect", uploads, *flags),
                commands.encode(pairs, folder / "encoded"),
            )
            seconds = collect.processor_seconds, encode.processor_seconds
            print(
                f"{kind}: collect {seconds[0]:.2f} s, encode {seconds[1]:.2f} s of processor time; "
                f"ratio {seconds[0] / seconds[1]:.2f}"
            )


if __name__ == "__main__":
    main()
