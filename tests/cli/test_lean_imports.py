import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

SCRIPT = """
import argparse, sys
from dpset_beam._cli.jobs import start_up

with start_up.lean_imports(argparse.Namespace(runner_option=[], beam_flags=sys.argv[1:])):
    import apache_beam, pyarrow
    pyarrow.array(["ada"])
print("pandas" in sys.modules, "apache_beam.io.aws.s3filesystem" in sys.modules)
"""


@pytest.mark.parametrize("flags", [[], ["--runner=FlinkRunner"]])
def test_beam_loads_its_cloud_clients_only_if_it_is_given_options(flags):
    said = subprocess.run([sys.executable, "-c", SCRIPT, *flags], capture_output=True, text=True)
    assert (said.stdout, said.stderr) == (f"False {bool(flags)}\n", "")
