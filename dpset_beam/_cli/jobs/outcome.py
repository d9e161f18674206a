"""What a command that changes a store has done: the one JSON object that --json prints."""

import contextlib
import json
import logging
import re
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from dpset_beam import _errors, _progress
from dpset_beam._cli.terminal import messages

if TYPE_CHECKING:
    from dpset_beam._release.ledger import Account

# These follow from the input's rows or name its files. No ε covers them.
_PRIVATE = ["counts", "warnings", "error"]
# The first that fits is an error's kind. Programs depend on these words.
_KINDS = {
    "KeyboardInterrupt": "interrupted",
    "SystemExit": "usage",
    "MemoryError": "out_of_memory",
    "BudgetError": "budget",
    "LedgerError": "ledger",
    "StrictError": "strict",
    "StoreExistsError": "store_exists",
    "WriteConflictError": "conflict",
    "StoreError": "store",
    "MasterKeyError": "key",
    "RecordError": "record",
    "SetTooLargeError": "input",
    "InputError": "input",
    "DpsetError": "options",
    "OSError": "io",
}


class Outcome(logging.Handler):
    """A command fills in `fields` as it goes, so that a failure can report them too."""

    def __init__(self, prints_json: bool = False) -> None:
        super().__init__(logging.WARNING)
        self.fields: dict[str, Any] = {"status": "failed", "store": None, "counts": {}}
        self.account: Account | None = None
        # Whether a job was handed to another process, where it may yet publish, or has.
        self.is_out_of_sight = False
        self._prints_json, self._stdout, self._before = prints_json, sys.stdout, _progress.tallies()
        messages.warnings.clear()

    def emit(self, record: logging.LogRecord) -> None:
        messages.warnings.append(messages.with_flags(record.getMessage()))

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Collects the warnings, and keeps standard output free for the JSON."""
        logging.getLogger("dpset_beam").addHandler(self)
        try:
            with contextlib.redirect_stdout(sys.stderr if self._prints_json else sys.stdout):
                yield
        finally:
            logging.getLogger("dpset_beam").removeHandler(self)

    @property
    def has_published(self) -> bool | None:
        """None if that is unknown, as when a commit has stopped half way."""
        done = _progress.tallies() - self._before
        if done["commits made"] or self.fields["status"] == "published":
            return True
        return None if done["commits begun"] or self.is_out_of_sight else False

    def fail(self, failure: BaseException, message: str) -> None:
        """Tells of a failure, and above all of what it has published, lest that be repeated."""
        store = self.fields["store"]
        if self.fields.get("periods") and self.has_published:
            message += f". Periods of {store} are released all the same; a retry finishes the job"
        elif store and self.has_published:
            message += f". The store {store} is published all the same, with this job's changes"
        elif store and self.is_out_of_sight and isinstance(failure, KeyboardInterrupt):
            message += f". The job may still be running, and may yet publish {store}"
        if not isinstance(failure, SystemExit):
            messages.error(message)
        error = {"kind": _kind(failure), "message": messages.with_flags(message)}
        self.fields |= {"status": "failed", "error": error | {"published": self.has_published}}
        self.print()

    def print(self) -> None:
        if not self._prints_json:
            return
        balance: Any = None, None
        with contextlib.suppress(OSError, _errors.DpsetError):
            balance = self.account.balance() if self.account else balance
        charged, left = (None if epsilon is None else float(epsilon) for epsilon in balance)
        result = self.fields | {"epsilon_charged": charged, "epsilon_left": left}
        result |= {"warnings": list(dict.fromkeys(messages.warnings)), "private_fields": _PRIVATE}
        print(json.dumps(result), file=self._stdout, flush=True)
        self._prints_json = False


def _kind(failure: BaseException | None) -> str:
    while failure is not None:
        # A remote runner hands back a worker's traceback as text.
        names = [kind.__name__ for kind in type(failure).__mro__]
        names += re.findall(r"^dpset_beam\.[\w.]+\.(\w+Error): ", str(failure), re.MULTILINE)[-1:]
        if kind := next((kind for name, kind in _KINDS.items() if name in names), None):
            return kind
        failure = failure.__cause__ or failure.__context__
    return "other"
