"""The errors that users see. No message may quote an item or a key.

A message marks each option that it blames with backticks, in Python's spelling: `overwrite=True`,
`delimiter=`. Warnings do the same. The mark is in the text because a runner hands back nothing
else of a worker's error.
"""

import numbers
import re

OPTION = re.compile(r"`(?P<name>[a-z_]+)=(?P<value>[^`]*)`")


class DpsetError(ValueError):
    """Base of every error caused by bad input, settings, keys or files."""

    @property
    def options(self) -> tuple[str, ...]:
        """The names of the arguments that the error blames, or that would mend it."""
        return tuple(dict.fromkeys(found["name"] for found in OPTION.finditer(str(self))))


class InputError(DpsetError):
    """An id, a row or an input file cannot be used as it is."""


class SetTooLargeError(InputError):
    """A user has more distinct items than the plan or the library allows."""


class BudgetError(DpsetError):
    """A release would take a ledger above its budget."""


class LedgerError(DpsetError):
    """A ledger is missing or damaged, or does not allow a change."""


class StrictError(DpsetError):
    """A warning has stopped a strict job."""


class MasterKeyError(DpsetError):
    """A key is missing, unreadable, malformed or not the one that the records need."""


class RecordError(DpsetError):
    """A record is damaged, truncated, inconsistent or of a later format version."""


class StoreError(DpsetError):
    """A store is missing, incomplete or altered, or cannot be written where asked."""


class StoreExistsError(StoreError):
    """A store, or a part of one, is already where a new one was to be written."""


def install_advice(extra: str) -> str:
    """Says how to get an extra. The package is in no index, so it is installed from a clone."""
    return f"install the {extra} extra, in a clone of dpset-beam, with: pip install '.[{extra}]'"


def checked_count(name: str, value: object) -> int:
    """Returns the value of an option that must be a whole number, 1 or more."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise DpsetError(f"`{name}=` must be a whole number, 1 or more, not {value!r}")
    return int(value)


def refuse_no_as_text(**switches: object) -> None:
    """A "False" from a settings file would count as true."""
    for name, value in switches.items():
        if isinstance(value, str) and value.strip().lower() in ("false", "no", "off", "0"):
            raise DpsetError(f"{name} is the text {value!r}, which counts as true; pass False")
