import sys

import pytest

from tests.runners.commands import dpset, run
from tests.runners.flink import flink_cluster
from tests.runners.prism import prism
from tests.runners.sample import EPSILON, Sample
from tests.runners.venvs import Venv, copy_checkout, extras_venv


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
def _session_cluster(tmp_path_factory):
    with flink_cluster(parallelism=2, folder=tmp_path_factory.mktemp("flink")) as cluster:
        yield cluster


@pytest.fixture
def cluster(_session_cluster):
    yield _session_cluster
    _session_cluster.cancel_jobs()


@pytest.fixture
def flink_flags(cluster):
    return cluster.flags


@pytest.fixture
def prism_flags(tmp_path_factory):
    with prism(tmp_path_factory.mktemp("prism")) as flags:
        yield flags


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    copy_checkout(folder)
    return folder


@pytest.fixture(scope="session")
def wheel(checkout, tmp_path_factory):
    """Built from the source distribution, so that it shows what that lacks too."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, checkout, cwd=folder)
    (path,) = folder.glob("*.whl")
    return path


@pytest.fixture(scope="session")
def wheel_with_extras(wheel, tmp_path_factory):
    """An environment with the built wheel and the gcp and yaml extras."""
    venv = Venv.create(tmp_path_factory.mktemp("venv"), base=extras_venv())
    venv.install(f"{wheel}[gcp,yaml]")
    return venv


@pytest.fixture(scope="session")
def checkout_with_extras(checkout, tmp_path_factory):
    """An environment with an editable checkout and the gcp extra."""
    venv = Venv.create(tmp_path_factory.mktemp("venv"), base=extras_venv())
    venv.install("--editable", f"{checkout}[gcp]")
    return venv
