"""The ledger: a private record of releases, which keeps their total ε within a budget."""

from dpset_beam._release.ledger.charging import Account, Charge, account, charge_together
from dpset_beam._release.ledger.entries import (
    Entry,
    Period,
    budget_of,
    new_id,
    shown,
    spent,
    unit_of,
)
from dpset_beam._release.ledger.storage import ENTRIES, MARKER, read
