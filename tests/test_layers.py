"""Imports point one way, as docs/architecture.md says."""

import re

from tests.support import ROOT

LAYERS = {
    "_kernels": 0,
    "_store": 2,
    "_outputs": 2,
    "_inputs": 3,
    "_transforms": 4,
    "_cli": 5,
    "yaml_provider.py": 5,
}
LIBRARY = 1


def test_no_module_imports_from_a_higher_layer():
    package = ROOT / "dpset_beam"
    for path in package.rglob("*.py"):
        if path.parent == package and path.stem.startswith("__"):
            continue
        own, source = LAYERS.get(path.relative_to(package).parts[0], LIBRARY), path.read_text()
        imports = " ".join(re.findall(r"^ *from dpset_beam\b(.*)", source, re.MULTILINE))
        for name in re.findall(r"\b_\w+", imports):
            assert name == "_limits" or LAYERS.get(name, LIBRARY) <= own, (path, name)
        if own < LAYERS["_transforms"]:
            assert not re.search(r"^(from|import) apache_beam", source, re.MULTILINE), path
