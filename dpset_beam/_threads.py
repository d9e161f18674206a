"""Spreads a long call over this machine's cores. The kernels release the GIL, so threads will do.

A public function opens `using`, and the code below it calls `ordered_map`. Everywhere else, as in
a Beam worker, `ordered_map` is a plain loop.
"""

import collections
import contextlib
import contextvars
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from dpset_beam import _machine, _progress
from dpset_beam._errors import checked_count

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
# Fewer queries than the least are not worth a thread. The most keep Ctrl-C prompt.
_LEAST_ROWS, _MOST_ROWS = 2**15, 2**21


class _Pool:
    """The threads of one call. They start only when it has a second task."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.executor: ThreadPoolExecutor | None = None

    def submit(self, function: Callable[[_Task], _Result], task: _Task) -> "Future[_Result]":
        self.executor = self.executor or ThreadPoolExecutor(self.size, "dpset")
        # A task's warnings go where the caller's do, and the task starts no threads of its own.
        context = contextvars.copy_context()
        context.run(_pool.set, _SERIAL)
        return self.executor.submit(context.run, function, task)


_SERIAL = _Pool(1)
_pool = contextvars.ContextVar("pool", default=_SERIAL)


@contextlib.contextmanager
def using(threads: int | None, progress: bool = False) -> Iterator[None]:
    """Lets `ordered_map` use so many threads within the block, and shows progress if asked.

    None means every core, but only on the main thread. Any other caller, such as a server or a SQL
    engine, has spread its work already.
    """
    if threads is None:
        main = threading.main_thread()  # Once it has ended, as at exit, no thread can start.
        threads = _machine.cores() if threading.current_thread() is main and main.is_alive() else 1
    token = _pool.set(pool := _Pool(checked_count("threads", threads)))
    try:
        with _progress.shown() if progress else contextlib.nullcontext():
            yield
    finally:
        _pool.reset(token)
        if pool.executor:
            pool.executor.shutdown(cancel_futures=True)


def iterate_using(
    values: Iterator[_Result], threads: int | None, progress: bool
) -> Iterator[_Result]:
    """Runs a generator under `using`, which does not reach the loop that consumes it."""
    context, scope = contextvars.copy_context(), using(threads, progress)
    context.run(scope.__enter__)
    try:
        yield from iter(lambda: context.run(next, values, None), None)
    finally:
        context.run(scope.__exit__, None, None, None)


def ordered_map(function: Callable[[_Task], _Result], tasks: Iterable[_Task]) -> Iterator[_Result]:
    """Yields the tasks' results in order, with at most one task per thread done ahead."""
    pool, tasks = _pool.get(), iter(tasks)
    first = [] if pool.size == 1 else list(itertools.islice(tasks, 2))
    tasks = itertools.chain(first, tasks)
    if len(first) < 2:
        yield from map(function, tasks)
        return
    pending: collections.deque[Future[_Result]] = collections.deque()
    for task in tasks:
        pending.append(pool.submit(function, task))
        if len(pending) > pool.size:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def map_rows(function: Callable[[slice], _Result], rows: int) -> list[_Result]:
    """Cuts some queries into about one run per thread, and returns the result for each run."""
    if rows <= _LEAST_ROWS:
        return [function(slice(0, rows))]
    step = min(max(-(-rows // _pool.get().size), _LEAST_ROWS), _MOST_ROWS)

    def counted(first: int) -> _Result:
        result = function(slice(first, last := min(first + step, rows)))
        _progress.advance("queries answered", last - first)
        return result

    return list(ordered_map(counted, range(0, rows, step)))
