"""Runs writers one file operation at a time, in every order.

A writer is a function. To learn its next operation it is run again from the start, and is given
the answers that it has had so far. Nothing runs after a writer's last step, not even `finally`, so
each state that the search reaches is also what a kill at that point leaves.
"""

import contextlib
import hashlib
import io
import itertools
import math
import os
import pathlib
import re
import sys
import threading
import types
import uuid
from typing import Any, NamedTuple

import pyarrow as pa
import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from dpset_beam import DpsetError, _filesystem
from dpset_beam._filesystem import files
from dpset_beam._filesystem.publishing import FolderRun, staging
from dpset_beam._filesystem.publishing import file as single_file

READS = {"children", "sizes", "is_file", "is_folder", "size", "read", "read_versioned"}
_ATOMIC = {*READS, "write", "create_new", "replace_if", "copy", "move", "remove_many"}
_DIRECT = [(os, "link"), (os, "makedirs"), (os, "rmdir"), (os.path, "exists")]
_DIRECT += [(single_file, "copy_access"), (pathlib.Path, "write_bytes")]
_PAUSE = object()
_ADDRESS = re.compile(r"0x[0-9a-f]+")


class _Paused(BaseException):
    pass


class Step(NamedTuple):
    name: str
    arguments: tuple
    options: tuple


class Done(NamedTuple):
    succeeded: bool
    value: Any


class _Failure(NamedTuple):
    kind: type
    arguments: tuple


class Stepper:
    """Stands between the writers and the storage, while it is entered."""

    def __init__(self):
        self._real, self._answers, self._undo = {}, None, contextlib.ExitStack()
        self._thread = threading.current_thread()

    def __enter__(self):
        patch = self._undo.enter_context(pytest.MonkeyPatch.context())
        for owner, name in [*((files, name) for name in _ATOMIC), *_DIRECT]:
            self._real[name] = getattr(owner, name)
            patch.setattr(owner, name, self._stepwise(name))
        for name in ("remove_many", "remove_tree", "open_read", "create"):
            patch.setattr(files, name, self._either(getattr(files, name), getattr(self, name)))
        for name in {*_ATOMIC, "open_read"} & set(vars(_filesystem)):
            patch.setattr(_filesystem, name, getattr(files, name))
        patch.setattr(os, "fsync", lambda descriptor: None)
        patch.setattr(FolderRun, "_keep_access", lambda *_: None)  # A state holds no modes.
        patch.setattr(staging, "in_threads", lambda *arguments: list(map(*arguments)))
        # A writer must pick the same names and keys each time that it is run.
        names = types.SimpleNamespace(uuid4=self._either(uuid.uuid4, self._fresh))
        patch.setattr(staging, "uuid", names)
        cipher = lambda key: AESGCM(key)  # noqa: E731
        cipher.generate_key = lambda bits: names.uuid4().bytes
        patch.setattr(staging, "_cipher", lambda: cipher)
        return self

    def __exit__(self, *_):
        self._undo.close()

    def next_step(self, number, writer, answers, perform=lambda step: _PAUSE):
        """Replays the answers. Each further step goes to `perform`, until that pauses."""
        self._perform = perform
        self._answers, self._step, self.stack = iter(answers), None, None
        self._names = (f"{number} {count}".encode() for count in itertools.count())
        try:
            return Done(True, writer())
        except DpsetError as error:
            return Done(False, str(error))
        except _Paused:
            return self._step
        finally:
            self._answers = None

    def perform(self, step):
        try:
            answer = self._real[step.name](*step.arguments, **dict(step.options))
        except OSError as error:
            return _Failure(type(error), error.args)
        return frozenset(answer.items()) if isinstance(answer, dict) else answer

    def advance(self, number, writer, past, steps=math.inf):
        """Takes some more steps, which are added to `past`. Returns the next one, or `Done`."""
        limit = len(past) + steps

        def perform(step):
            if len(past) >= limit:
                return _PAUSE
            past.append((step, self.perform(step)))
            return past[-1][1]

        return self.next_step(number, writer, [answer for _, answer in past], perform)

    # The operations that are not atomic, in their single steps.

    def remove_many(self, paths):
        for path in sorted(paths):
            self._ask("remove_many", ((path,),), {})

    def remove_tree(self, path):
        self.remove_many(f"{path}/{name}" for name in files.sizes(path))
        if _filesystem.is_local(path):
            with contextlib.suppress(OSError):
                os.rmdir(path)

    def open_read(self, path):
        return io.BytesIO(files.read(path))

    @contextlib.contextmanager
    def create(self, path, private=False):
        yield (file := io.BytesIO())
        files.write(path, file.getvalue())

    def _is_writer(self):
        """Whether a writer calls, and not the test or another thread."""
        return self._answers is not None and threading.current_thread() is self._thread

    def _either(self, real, stepwise):
        return lambda *a, **k: (stepwise if self._is_writer() else real)(*a, **k)

    def _stepwise(self, name):
        def operation(*arguments, **options):
            # Libraries use the functions of `os` too.
            caller = sys._getframe(1).f_globals["__name__"]
            if not self._is_writer() or not caller.startswith(("dpset_beam", __name__)):
                return self._real[name](*arguments, **options)
            return self._ask(name, arguments, options)

        return operation

    def _ask(self, name, arguments, options):
        if (answer := next(self._answers, _PAUSE)) is _PAUSE and self._step is None:
            arguments = tuple(bytes(a) if isinstance(a, memoryview) else a for a in arguments)
            step = Step(name, arguments, tuple(options.items()))
            self._answers = None
            answer, self._answers = self._perform(step), iter(())
            if answer is _PAUSE:
                self._step, self.stack = step, (next(self._names), *self._frames())
        if answer is _PAUSE:
            raise _Paused
        if isinstance(answer, _Failure):
            raise answer.kind(*answer.arguments)
        return dict(sorted(answer)) if isinstance(answer, frozenset) else answer

    def _frames(self):
        frame = sys._getframe(2)
        while frame.f_code is not Stepper.next_step.__code__:
            values = [v for v in frame.f_locals.values() if not isinstance(v, pa.Array)]
            yield frame.f_code, frame.f_lasti, _ADDRESS.sub("", repr(values))
            frame = frame.f_back

    def _fresh(self):
        return uuid.UUID(bytes=hashlib.sha256(next(self._names)).digest()[:16])


class Disk:
    """A local folder that can be put back into any state that it has had."""

    def __init__(self, root):
        self._root, self.state = str(root), None
        self.note()

    def note(self):
        self.state = frozenset(self._entries(self._root))
        return self.state

    def restore(self, state):
        for path, data in sorted(self.state - state, key=lambda entry: entry[0], reverse=True):
            (os.rmdir if data is None else os.remove)(path)
        for path, data in sorted(state - self.state, key=lambda entry: entry[0]):
            if data is None:
                os.mkdir(path)
            else:
                with open(path, "wb") as file:
                    file.write(data)
        self.state = state

    def _entries(self, path):
        for entry in os.scandir(path):
            if entry.is_dir():
                yield entry.path, None
                yield from self._entries(entry.path)
            else:
                with open(entry.path, "rb") as file:
                    yield entry.path, file.read()


class Moment(NamedTuple):
    files: frozenset
    # Each result that a reader could see on the way here, in order.
    shown: tuple
    # For each writer, `Done` or None.
    ends: tuple


def explore(root, writers, look, check, stalls=math.inf):
    """Every moment that some order of the writers' steps reaches, and the disk to restore them on.

    `look` reads the result in every state of the files, and `check` is given every moment. `stalls`
    limits how often a writer is stopped for another before it has ended.

    Orders that lead to the same files, with each writer at the same line and with the same
    variables, are followed once.
    """
    with Stepper() as stepper:
        disk, effects, looks, moments = Disk(root), {}, {}, set()
        # A writer's state is a number, which stands for one way that leads to it.
        answers, places, steps, successors, known = [], [], [], {}, {}

        def after(number, state, answer):
            if (key := (number, state, answer)) not in successors:
                given, passed = ((), ()) if state is None else (answers[state], places[state])
                given = given if state is None else (*given, answer)
                step = stepper.next_step(number, writers[number], given)
                place = hash((number, step, stepper.stack))
                # The turns of a loop may differ in nothing but its iterator, which is no variable.
                successors[key] = known.setdefault((place, passed.count(place)), len(steps))
                if successors[key] == len(steps):
                    answers.append(given)
                    places.append((*passed, place))
                    steps.append(step)
            return successors[key]

        def effect(before, step):
            if (before, step) not in effects:
                disk.restore(before)
                answer, now = stepper.perform(step), disk.note()
                if now not in looks:
                    looks[now] = (now, look())
                effects[before, step] = (answer, *looks[now])
            return effects[before, step]

        first = tuple(after(number, None, None) for number in range(len(writers)))
        start = (disk.state, (look(),), first, None, stalls)
        seen, pending = {start}, [start]
        while pending:
            before, shown, states, last, allowed = pending.pop()
            ends = tuple(steps[s] if isinstance(steps[s], Done) else None for s in states)
            if (moment := Moment(before, shown, ends)) not in moments:
                moments.add(moment)
                check(moment)
            for number, state in enumerate(states):
                left = allowed - (last not in (None, number) and ends[last] is None)
                if ends[number] is None and left >= 0:
                    answer, now, result = effect(before, steps[state])
                    moved = (*states[:number], after(number, state, answer), *states[number + 1 :])
                    history = shown if result == shown[-1] else (*shown, result)
                    node = (now, history, moved, None if left == math.inf else number, left)
                    if node not in seen:
                        seen.add(node)
                        pending.append(node)
    assert any(all(moment.ends) for moment in moments)
    print(f"{len(seen):,} states, {len(looks):,} of the files, {len(steps):,} of the writers")
    return moments, disk
