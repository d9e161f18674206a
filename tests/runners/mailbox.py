"""Carries values between a test and worker processes, through files."""

import pickle
import uuid


class Mailbox:
    """A folder that any process may add values to."""

    def __init__(self, folder):
        self._folder = folder
        folder.mkdir()

    def add(self, value):
        path = self._folder / uuid.uuid4().hex
        path.write_bytes(pickle.dumps(value))
        path.rename(path.with_suffix(".whole"))

    def take(self):
        """Removes and returns the values that have been added."""
        paths = list(self._folder.glob("*.whole"))
        values = [pickle.loads(path.read_bytes()) for path in paths]
        for path in paths:
            path.unlink()
        return values

    def is_empty(self):
        return not any(self._folder.iterdir())
