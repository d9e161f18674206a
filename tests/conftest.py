import gc
import ipaddress
import socket

import pytest

from dpset_beam._store import live
from tests.emulators import emulator, new_root, root  # noqa: F401

EMULATED = ("s3", "gs", "gs-unconditional")


# As in the command: collecting among Beam's and Numba's many objects slows small jobs down.
gc.set_threshold(200_000)


def pytest_collection_modifyitems(items):
    """Whatever needs an emulated object store is slow."""
    for item in items:
        given = item.callspec.params.values() if hasattr(item, "callspec") else ()
        if any(isinstance(value, str) and value in EMULATED for value in given):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True, scope="session")
def _loopback_only():
    """Fails any test that would reach beyond this machine."""
    connect = socket.socket.connect

    def guarded(self, address):
        if self.family in (socket.AF_INET, socket.AF_INET6) and address[0] != "localhost":
            assert ipaddress.ip_address(address[0]).is_loopback, f"tried to reach {address}"
        return connect(self, address)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket.socket, "connect", guarded)
        yield


@pytest.fixture(autouse=True)
def _no_refreshes_after_the_test():
    """A `Store` that outlives its test would read, and warn, in the middle of a later one."""
    yield
    for store in list(live._open):
        with store._lock:
            store._tend = lambda: 3600


@pytest.fixture
def key_file(tmp_path):
    """A file that holds `tests.support.KEY`."""
    path = tmp_path / "master.key"
    path.write_text(bytes(range(32)).hex() + "\n")
    return path
