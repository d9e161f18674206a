"""The package installs outside the checkout, with nothing but what it declares."""

import pytest

from tests.runners.venvs import Venv


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_meets_the_plan(source, wheel, checkout, sample, tmp_path):
    venv = Venv.create(tmp_path / "venv")
    venv.install(wheel if source == "wheel" else f"git+{checkout.as_uri()}")
    assert venv.imports_its_own("dpset_beam")
    sample.check_commands(lambda *arguments: venv.run("dpset", *arguments), tmp_path)
