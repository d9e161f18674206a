import pytest

from tests.filesystem.relay import relayed


@pytest.fixture
def relay(root, emulator, monkeypatch):
    with relayed(emulator(root[:2]), monkeypatch) as relay:
        yield relay
