"""Runs every fuzzer from one seed, and prints what came of each. Start it with `-m tests.fuzz`."""

import argparse
import random
import secrets
import sys
import tempfile
import types
from pathlib import Path

from dpset_beam._mechanisms import noise
from tests.fuzz import edges, files, records
from tests.fuzz.tally import Tally


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--records", type=int, default=1_000_000)
    parser.add_argument("--files", type=int, default=20_000, help="of each kind")
    parser.add_argument("--seed", type=int, default=secrets.randbits(32))
    options = parser.parse_args()
    print(f"seed {options.seed}", flush=True)
    # The seed fixes the records that are mutated too, so that a finding can be repeated.
    noise.os = types.SimpleNamespace(urandom=random.Random(options.seed).randbytes)
    corpus = records.corpus()

    tallies = []

    def run(name, fuzzer, *arguments):
        tallies.append(tally := Tally(name))
        fuzzer(tally, random.Random(f"{options.seed} {name}"), *arguments)
        print(tally, flush=True)

    run("overruns on purpose", edges.overrun)
    run("encoding at edge sizes", edges.encode_all)
    run("records", records.fuzz, corpus, options.records)
    run("pooled records", records.fuzz, records.pooled_corpus(), options.records // 4)
    with tempfile.TemporaryDirectory() as folder:
        for name, fuzzer in files.FUZZERS.items():
            run(name, fuzzer, corpus, options.files, Path(folder, name))

    failed = sum(bool(tally.findings) for tally in tallies)
    print(f"{len(tallies) - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
