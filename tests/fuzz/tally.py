"""Counts a fuzzer's outcomes, and keeps one example of each kind of finding."""

import collections
import contextlib
import traceback


class Tally:
    def __init__(self, name):
        self.name, self.outcomes, self.findings = name, collections.Counter(), {}

    @contextlib.contextmanager
    def trying(self, example, *allowed):
        """Any error but the allowed ones is a finding, failed assertions included."""
        try:
            yield
        except allowed as error:
            self.outcomes[type(error).__name__] += 1
        except Exception as error:
            self.outcomes["FINDINGS"] += 1
            place = traceback.extract_tb(error.__traceback__)[-1]
            kind = (type(error), place.filename, place.lineno)
            report = f"{traceback.format_exc()}input: {example!r}"
            self.findings[kind] = min(self.findings.get(kind, report), report, key=len)
        else:
            self.outcomes["accepted"] += 1

    def __str__(self):
        counts = ", ".join(f"{count:,} {name}" for name, count in sorted(self.outcomes.items()))
        return "\n".join([f"{self.name}: {counts}", *self.findings.values()])
