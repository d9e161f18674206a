"""Gets Flink through Maven and Prism through Go, once, into .engines/."""

import hashlib
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import apache_beam

ROOT = Path(__file__).parents[2]
ENGINES = ROOT / ".engines"

_POM = Path(__file__).with_name("pom.xml")
# Flink's serializers reach into these packages, which Java 17 closes.
_OPENED = ["lang", "net", "io", "nio", "util", "util.concurrent", "util.concurrent.atomic", "time"]
JAVA_OPENS = [f"java.base/java.{package}" for package in _OPENED]


def flink_jar():
    """A jar that runs Beam's job server, and whose class path holds all of Flink."""
    folder = ENGINES / f"flink-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"
    # The job server uploads its whole class path with each job, which takes 20 s, except for
    # paths with this in them. The cluster runs on the same jars and needs no copy.
    folder /= "gradle/wrapper"
    jar = folder / "job-server.jar"
    if not jar.exists():
        goal = "dependency:copy-dependencies"
        _run("mvn", "--batch-mode", "--file", _POM, goal, f"-DoutputDirectory={folder / 'lib'}")
        libraries = sorted(f"lib/{library.name}" for library in (folder / "lib").iterdir())
        # A manifest's lines are short, and continue after a leading space.
        manifest = (
            "Manifest-Version: 1.0\n"
            "Main-Class: org.apache.beam.runners.flink.FlinkJobServerDriver\n"
            "Add-Opens: {}\nClass-Path: {}\n"
        ).format("\n  ".join(JAVA_OPENS), "\n  ".join(libraries))
        with zipfile.ZipFile(jar, "w") as archive:
            archive.writestr("META-INF/MANIFEST.MF", manifest)
    return jar


def prism_program():
    return _go_program("go/cmd/prism")


def boot_program():
    """The entry point of Beam's Python containers, which installs a job's staged packages."""
    return _go_program("python/container")


def _go_program(package):
    version = f"v{apache_beam.__version__}"
    program = ENGINES / f"go-{version}" / Path(package).name
    if not program.exists():
        source = f"github.com/apache/beam/sdks/v2/{package}@{version}"
        _run("go", "install", source, GOBIN=str(program.parent))
    return program


def _run(tool, *arguments, **variables):
    if shutil.which(tool) is None:
        raise RuntimeError(f"The runner tests need `{tool}` on PATH.")
    done = subprocess.run(
        [tool, *arguments], env=os.environ | variables, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{tool} failed:\n{done.stdout[-4000:]}{done.stderr[-4000:]}")
