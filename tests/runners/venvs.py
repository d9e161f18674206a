"""Virtual environments apart from the checkout's, for tests of what a user installs."""

import hashlib
import os
import shutil
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

import apache_beam
from uv import find_uv_bin

from tests.runners.commands import run
from tests.runners.engines import ENGINES, ROOT

BEAM_VERSION = apache_beam.__version__
EXTRAS = ["aws", "delta", "gcp", "yaml"]


@dataclass(frozen=True)
class Venv:
    folder: Path

    @classmethod
    def create(cls, folder, base=None):
        """An empty environment, or one that also sees the packages of `base`."""
        run(sys.executable, "-m", "venv", "--clear", "--without-pip", folder)
        venv = cls(folder)
        if base:
            (venv.site_packages / "base.pth").write_text(f"{base.site_packages}\n")
        return venv

    @property
    def site_packages(self):
        return Path(sysconfig.get_path("purelib", "venv", {"base": str(self.folder)}))

    def run(self, *command, cwd=None, **variables):
        """Runs a command with this environment activated, by default outside the checkout."""
        path = f"{self.folder / 'bin'}{os.pathsep}{os.environ['PATH']}"
        return run(*command, cwd=cwd or self.folder, PATH=path, **variables)

    def install(self, *arguments):
        """With uv, which does not see the packages of a base: give --no-deps over one."""
        command = [find_uv_bin(), "pip", "install", "--quiet", "--python", self.folder]
        self.run(*command, *arguments, online=True)

    def imports_its_own(self, *modules):
        program = "; ".join(f"import {name}; print({name}.__file__)" for name in modules)
        found = self.run("python", "-c", program).splitlines()
        return all(Path(file).is_relative_to(self.folder) for file in found)


def extras_venv():
    """The project's dependencies and the extras that jobs use, without the project. Cached."""
    project, extras = ROOT / "pyproject.toml", (f"--extra={extra}" for extra in EXTRAS)
    wanted = [f"--requirements={project}", *extras, f"apache-beam=={BEAM_VERSION}"]
    name = hashlib.sha256(repr([sys.version, wanted, project.read_text()]).encode()).hexdigest()[
        :12
    ]
    venv = Venv(ENGINES / f"extras-{name}")
    complete = venv.folder / "complete"
    if not complete.exists():
        Venv.create(venv.folder).install(*wanted)
        complete.touch()
    return venv


def copy_checkout(folder):
    """Makes `folder` a git repository of the work tree as it stands, committed or not."""
    listed = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    run("git", "init", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run("git", *author, "commit", "--no-gpg-sign", "--message=Copy", cwd=folder)
