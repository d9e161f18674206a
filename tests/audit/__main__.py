"""`make audit`: the long form of the statistical audit, on the operating system's entropy.

`python -m tests.audit layers` runs only the cases whose names hold that word.
"""

import sys

from tests.audit import pools, timelines
from tests.audit.bounds import audit
from tests.audit.cases import BUGS, CASES
from tests.audit.trials import Case

BUG_TRIALS = 60_000


def trials_for(case):
    return 1_000_000 if case.items < 100 else 100_000 if case.items < 500 else 60_000


def main(word=""):
    verdicts = []

    def report(name, case, trials, expected, bounds=None):
        bounds, epsilon = bounds or audit(case, trials), case.plan.epsilon
        verdicts.append(expected(max(bounds).epsilon / epsilon))
        cells = [f"{bound.epsilon:.3f} ({', '.join(bound.features)})" for bound in bounds]
        verdict = "ok" if verdicts[-1] else "FAILED"
        print(_row(name, case.items, f"{trials:,}", f"{epsilon:g}", *cells, verdict), flush=True)

    heading = ("items", "trials", "ε", "bound, with the item", "bound, without it", "")
    print("The honest encoder: the larger bound must be from 90% to 100% of ε.")
    print(_row("case", *heading))
    for case in (case for case in CASES.values() if word in case.name):
        report(case.name, case, trials_for(case), lambda share: 0.9 <= share <= 1)

    pooled = Case("pools", pools.PLAN, 0)
    for entry in (pools.table, pools.transform) if word in pooled.name else ():
        bounds = pools.audit(entry, trials := trials_for(pooled))
        report(f"pools, {entry.__name__}", pooled, trials, lambda share: 0.9 <= share <= 1, bounds)
    feed = Case("timeline", timelines.PLAN, 0)
    entries = timelines.table, timelines.roster, timelines.transform
    for entry in entries if word in feed.name else ():
        bounds = timelines.audit(entry, trials := trials_for(feed) // 4)
        report(f"timeline, {entry.__name__}", feed, trials, lambda share: 0.9 <= share <= 1, bounds)

    print("\nPlanted bugs: the larger bound must exceed ε.")
    print(_row("bug and case", *heading))
    for name, bug in BUGS.items():
        print(name)
        with bug.planted():
            for case in (CASES[name] for name in bug.cases if word in name):
                report(f"  {case.name}", case, BUG_TRIALS, lambda share: share > 1)
    for name, planted in pools.BUGS.items() if word in pooled.name else ():
        print(name)
        with planted:
            bounds = pools.audit(pools.table, BUG_TRIALS)
        report("  pools", pooled, BUG_TRIALS, lambda share: share > 1, bounds)
    for name, (planted, entry, trials) in timelines.BUGS.items() if word in feed.name else ():
        print(name)
        with planted:
            report("  timeline", feed, trials, lambda s: s > 1, timelines.audit(entry, trials))

    print(f"\n{sum(verdicts)} passed, {verdicts.count(False)} failed")
    return not all(verdicts)


def _row(*cells):
    return "{:21} {:>5} {:>9} {:>4}  {:34} {:34} {}".format(*cells).rstrip()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
