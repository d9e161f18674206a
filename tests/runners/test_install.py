"""The package installs outside the checkout, with nothing but what it declares."""

import importlib.metadata

from tests.runners.venvs import Venv

# What a runner does with --setup_file before it submits a job.
STAGE = """
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.stager import Stager
import tempfile

with tempfile.TemporaryDirectory() as folder:
    assert Stager.create_job_resources(PipelineOptions(), folder)
"""


def test_an_installed_wheel_meets_the_plan(wheel, checkout, sample, tmp_path):
    venv = Venv.create(tmp_path / "venv")
    venv.install(wheel)
    assert venv.imports_its_own("dpset_beam")
    sample.check_commands(lambda *arguments: venv.run("dpset", *arguments), tmp_path)
    venv.run("python", "-c", STAGE, f"--setup_file={checkout / 'setup.py'}")


def test_pip_installs_the_same_from_a_git_url(wheel, checkout, tmp_path):
    venv = Venv.create(tmp_path / "venv")
    venv.install("pip")
    venv.run("pip", "install", "--no-deps", "--no-compile", f"git+{checkout.as_uri()}", online=True)
    assert contents(venv.site_packages) == contents(wheel)


def contents(place):
    (package,) = importlib.metadata.distributions(name="dpset-beam", path=[str(place)])
    files = {file: file.read_binary() for file in package.files if file.parts[0] == "dpset_beam"}
    assert files
    return files, package.read_text("METADATA"), package.read_text("entry_points.txt")
