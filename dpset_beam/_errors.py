"""The errors that users see. No message may quote an item or a key.

A message names an option as Python's argument, such as `overwrite=True` or `delimiter=`, and the
command shows that as its flag.
"""


class DpsetError(ValueError):
    """Base of every error caused by bad input, settings, keys or files."""


class InputError(DpsetError):
    """An id, a row or an input file cannot be used as it is."""


class SetTooLargeError(InputError):
    """A user has more distinct items than the plan or the library allows."""


class BudgetError(DpsetError):
    """A release would take a ledger above its budget."""


class MasterKeyError(DpsetError):
    """A key is missing, unreadable, malformed or not the one that the records need."""


class RecordError(DpsetError):
    """A record is damaged, truncated, inconsistent or of a later format version."""


class StoreError(DpsetError):
    """A store is missing, incomplete or altered, or cannot be written where asked."""


def refuse_no_as_text(**switches: object) -> None:
    """A "False" from a settings file would count as true."""
    for name, value in switches.items():
        if isinstance(value, str) and value.strip().lower() in ("false", "no", "off", "0"):
            raise DpsetError(f"{name} is the text {value!r}, which counts as true; pass False")
