"""What users are told short of an error. A strict release refuses a warning, but not a report."""

import contextlib
import contextvars
import functools
import logging
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from dpset_beam._errors import StrictError

Listener = Callable[[str], None]

_listener = contextvars.ContextVar[Listener | None]("listener", default=None)
_process_listeners: list[Listener] = []


def report(message: str) -> None:
    """Logs a plain fact that users should know, such as how many rows lacked an id."""
    logging.getLogger("dpset_beam").warning(message)


def warn(message: str) -> None:
    """Logs a sign that a result may not be what was meant, unless a listener raises."""
    for listener in filter(None, [_listener.get(), *_process_listeners]):
        listener(message)
    report(message)


@functools.cache
def warn_once(message: str) -> None:
    """Warns once in a process, since an engine calls a query function for each batch of rows."""
    warn(message)


def refuse(message: str) -> None:
    raise StrictError(f"`strict=True` stops at this warning: {message}")


def strictly(is_strict: bool) -> contextlib.AbstractContextManager[None]:
    """Makes each warning of this thread an error, within the block."""
    return _listening(refuse) if is_strict else contextlib.nullcontext()


@contextlib.contextmanager
def strictly_in_all_threads(is_strict: bool) -> Iterator[None]:
    """Makes each warning of this process an error, which takes in an embedded runner's workers."""
    _process_listeners[:] = [refuse] * is_strict
    try:
        yield
    finally:
        _process_listeners.clear()


def overheard(values: Iterable[Any], listener: Listener) -> Iterator[Any]:
    """The values of a generator, whose warnings go to the listener, unlike its consumer's."""
    iterator, end = iter(values), object()
    while True:
        with _listening(listener):
            value = next(iterator, end)
        if value is end:
            return
        yield value


@contextlib.contextmanager
def _listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
