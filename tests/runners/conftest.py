import contextlib
import functools
import sys

import pytest

from tests.runners.commands import dpset, run
from tests.runners.flink import flink_cluster
from tests.runners.prism import running_prism
from tests.runners.sample import EPSILON, Sample
from tests.runners.servers import LIGHT_JAVA, confined
from tests.runners.venvs import Venv, copy_checkout, extras_venv


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under `-n 2 --dist loadgroup`, one process has the Flink cluster and one has the rest."""
    items.sort(key=lambda item: "restarting_cluster" in item.fixturenames)
    for item in items:
        on_flink = "_cluster_with" in item.fixturenames or "[cluster" in item.name
        item.add_marker(pytest.mark.xdist_group("flink" if on_flink else "rest"))


@pytest.fixture(scope="session", autouse=True)
def _confined():
    with confined():
        yield


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    return Sample(tmp_path_factory.mktemp("sample"))


@pytest.fixture(scope="session")
def key_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("keys") / "master.key"
    dpset("keygen", path)
    return path


@pytest.fixture(scope="session")
def store(sample, tmp_path_factory):
    """The sample, as the embedded runner encodes it with no key."""
    path = tmp_path_factory.mktemp("embedded") / "store"
    dpset("encode", sample.visits_file, f"--output={path}", f"--epsilon={EPSILON}")
    return path


@pytest.fixture(scope="session")
def _cluster_with(emulator, tmp_path_factory):
    """Gives a cluster that allows so many restarts. Tests share it, and one runs at a time."""
    with contextlib.ExitStack() as running:

        @functools.lru_cache(maxsize=1)
        def start(restarts):
            running.close()
            folder, s3 = tmp_path_factory.mktemp("flink"), emulator("s3").environment
            shape = {"task_managers": 2, "restarts": restarts, "tuning": LIGHT_JAVA}
            return running.enter_context(flink_cluster(2, folder, **shape, **s3))

        yield start


@pytest.fixture
def cluster(_cluster_with):
    yield _cluster_with(0)
    _cluster_with(0).cancel_jobs()


@pytest.fixture
def restarting_cluster(_cluster_with):
    yield _cluster_with(3)
    _cluster_with(3).cancel_jobs()


@pytest.fixture
def prism(tmp_path_factory):
    with running_prism(tmp_path_factory.mktemp("prism")) as running:
        yield running


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    copy_checkout(folder)
    return folder


@pytest.fixture(scope="session")
def wheel(checkout, tmp_path_factory):
    """Built from the source distribution, so that it shows what that lacks too."""
    folder = tmp_path_factory.mktemp("dist")
    build = [sys.executable, "-m", "build", "--installer=uv", "--outdir", folder, checkout]
    run(*build, cwd=folder, online=True)
    (path,) = folder.glob("*.whl")
    return path


@pytest.fixture(scope="session")
def wheel_with_extras(wheel, tmp_path_factory):
    """An environment with the built wheel and the extras."""
    venv = Venv.create(tmp_path_factory.mktemp("venv"), base=extras_venv())
    venv.install("--no-deps", wheel)
    return venv


@pytest.fixture(scope="session")
def checkout_with_extras(checkout, tmp_path_factory):
    """An environment with an editable checkout and the extras."""
    venv = Venv.create(tmp_path_factory.mktemp("venv"), base=extras_venv())
    venv.install("--no-deps", "--editable", checkout)
    return venv
