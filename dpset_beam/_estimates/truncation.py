"""Warns that estimates from truncated sets are too low."""

from dpset_beam._records.record_format import Records
from dpset_beam._warnings import warn


class TruncationWarning:
    """Given once: at the start if the release is known to truncate, else when a record says so."""

    def __init__(self, *, truncates: bool) -> None:
        self._given = False
        if truncates:
            self._give()

    def check(self, records: Records) -> None:
        if not self._given and any(header.truncates for header in records.headers):
            self._give()

    def _give(self) -> None:
        self._given = True
        warn(
            "these records were made with truncation, which cuts items out of large sets. Counts, "
            "features and probabilities are too low for that, and intervals do not allow for it"
        )
