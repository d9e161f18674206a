"""A scheduler that signals one command at random moments, and retries it. A test runs this script.

Each run is a fork, which spares it the start-up. Its moment is counted in file operations, so that
many signals fall in the few milliseconds of a charge or a commit.
"""

import collections
import itertools
import json
import os
import random
import signal
import sys
from pathlib import Path

from dpset_beam import Store, _cli
from dpset_beam._cli.jobs import job  # noqa: F401 - loads Beam before the forks
from dpset_beam._filesystem import files
from dpset_beam._records.warm_up import compile_kernels
from dpset_beam._release import ledger

ENCODE = "encode ../in.csv --output store --epsilon 3 --ledger ledger --skip-existing --json"
RUNS = 30


def dpset(line, before_operation=lambda: None):
    """The command's exit status, and what it printed."""
    if not (child := os.fork()):
        system = files._system
        files._system = lambda *paths: before_operation() or system(*paths)
        sys.argv[1:], sys.stdout = line.split(), Path("../out").open("w")  # noqa: SIM115
        try:
            _cli.run()
        except SystemExit as stop:
            os._exit(stop.code)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), Path("../out").read_text()


def signalling(kind, moment):
    operations = itertools.count()
    return lambda: os.kill(os.getpid(), kind) if next(operations) == moment else None


def entries():
    return ledger.read(os.path.abspath("ledger"))


def visible():
    return {path.read_bytes() for path in Path("store").glob("part-*")}


def release_once(moments, endings):
    """Retries until a run succeeds. A run is signalled as long as there are moments left."""
    assert dpset("ledger ledger --create --budget 3")[0] == 0
    seen = set()
    while True:
        kind, moment = next(moments, (None, -1))
        was_there = os.path.exists("store/_manifest.json")
        status, printed = dpset(ENCODE, signalling(kind, moment))
        seen |= visible()
        endings[status, entries()[-1].state] += 1
        assert status in (0, 143, -signal.SIGKILL), printed
        if status == 0:
            break
        if status == 143:
            # A SIGTERM leaves nothing for an operator to do.
            assert not any(entry.is_refundable for entry in entries())
            has_appeared = os.path.exists("store/_manifest.json") and not was_there
            assert json.loads(printed)["error"]["published"] in (has_appeared, None)
        for entry in entries():
            if entry.is_refundable:
                assert dpset(f"ledger ledger --refund {entry.id}")[0] == 0
                assert not list(Path().glob(".store.staging/*/*"))
    assert json.loads(printed)["status"] in ("published", "skipped")
    assert len(seen) == 1
    assert len(Store("store")) == 2
    assert [list(e.stores) for e in entries() if e.is_spent] == [[os.path.abspath("store")]]
    assert sorted(os.listdir()) == ["ledger", "store"]
    assert len(os.listdir("store")) == 2


def main():
    Path("in.csv").write_text("user,item\nann,tea\nbob,jam\n")
    compile_kernels()
    os.mkdir("count")
    os.chdir("count")
    dpset("ledger ledger --create --budget 3")
    with Path("../operations").open("ab", buffering=0) as tally:
        dpset(ENCODE, lambda: tally.write(b".") and None)
        operations = tally.tell()
    draw, endings = random.Random(33), collections.Counter()
    kinds = [signal.SIGTERM, signal.SIGKILL] * (RUNS // 2)
    moments = iter([(kind, draw.randrange(operations)) for kind in kinds])
    for day in itertools.takewhile(lambda _: moments.__length_hint__(), itertools.count()):
        os.mkdir(f"../{day}")
        os.chdir(f"../{day}")
        release_once(moments, endings)
    print(dict(endings))
    assert {status for status, _ in endings} == {0, 143, -signal.SIGKILL}


if __name__ == "__main__":
    main()
