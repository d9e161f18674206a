"""Gets Flink and Kafka through Maven and Prism through Go, once, into $DPSET_ENGINES."""

import hashlib
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import apache_beam

ROOT = Path(__file__).parents[2]
ENGINES = Path(os.environ.get("DPSET_ENGINES") or ROOT / ".engines").absolute()

# As it was before the tests were confined to loopback: for the programs that fetch packages.
ONLINE = dict(os.environ)

_POM = Path(__file__).with_name("pom.xml")
# Flink's serializers reach into these packages, which Java 17 closes.
_OPENED = ["lang", "net", "io", "nio", "util", "util.concurrent", "util.concurrent.atomic", "time"]
JAVA_OPENS = [f"java.base/java.{package}" for package in _OPENED]


def flink_jar():
    """A jar that runs Beam's job server, and whose class path holds all of Flink."""
    return _jar("flink", "org.apache.beam.runners.flink.FlinkJobServerDriver")


def flink_sql_jar():
    return _jar("flink-sql", "org.apache.flink.table.client.SqlClient")


def kafka_jar():
    return _jar("kafka", "kafka.Kafka")


def _jar(profile, main_class):
    folder = ENGINES / f"{profile}-{_digest(_POM)}"
    # Beam uploads its whole class path with each job, which takes 20 s, except for paths with
    # this in them. The cluster runs on the same jars and needs no copy.
    folder /= "gradle/wrapper"
    jar = folder / f"{profile}.jar"
    if not jar.exists():
        copy = ["dependency:copy-dependencies", f"-DoutputDirectory={folder / 'lib'}"]
        _run("mvn", "--batch-mode", "--file", _POM, f"--activate-profiles={profile}", *copy)
        libraries = sorted(f"lib/{library.name}" for library in (folder / "lib").iterdir())
        # A manifest's lines are short, and continue after a leading space.
        manifest = "Manifest-Version: 1.0\nMain-Class: {}\nAdd-Opens: {}\nClass-Path: {}\n".format(
            main_class, "\n  ".join(JAVA_OPENS), "\n  ".join(libraries)
        )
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


def loopback_library():
    source = Path(__file__).with_name("loopback_only.c")
    library = ENGINES / f"{source.stem}-{_digest(source)}.so"
    if not library.exists():
        ENGINES.mkdir(parents=True, exist_ok=True)
        built = library.with_suffix(f".{os.getpid()}")
        _run("cc", "-shared", "-fPIC", "-o", built, source, "-ldl")
        built.rename(library)
    return library


def _digest(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()[:12]


def _run(tool, *arguments, **variables):
    if shutil.which(tool) is None:
        raise RuntimeError(f"The runner tests need `{tool}` on PATH.")
    done = subprocess.run(
        [tool, *arguments], env=ONLINE | variables, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{tool} failed:\n{done.stdout[-4000:]}{done.stderr[-4000:]}")
