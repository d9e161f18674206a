"""Builds the manual as a site: `make docs`. Its contents are those that the README lists."""

import re
from pathlib import Path

from sphinx.application import Sphinx

import dpset_beam
from dpset_beam._cli.arguments import build_parser

project, release = "dpset-beam", dpset_beam.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["*.md", "docs/**", "benchmarks/README.md", "protos/README.md"]
html_theme, html_title = "furo", f"{project} {release}"
html_show_copyright = html_copy_source = False
# The "Try it" page runs the JavaScript package. Scripts run in this order.
html_static_path = [
    "../readers/js/dpset.js",
    "../readers/js/encoder.js",
    "try-it/try-it.js",
    "try-it/try-it.css",
]
myst_heading_anchors = 3
smartquotes = False  # It would turn a flag's two hyphens into a dash.
default_role = "literal"
autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "none", True
napoleon_use_ivar = True


def _contents(readme: str) -> str:
    trees = []
    for part, links in re.findall(r"^\| \*\*(.+)\*\*.*?\|(.*)", readme, re.MULTILINE):
        pages = "\n".join(re.findall(r"\]\((.+?)\.md\)", links))
        trees.append(f"```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n```")
    return "\n\n".join([readme, *trees])


def _docstrings() -> str:
    def entry(name: str) -> str:
        value = getattr(dpset_beam, name)
        if not isinstance(value, type):
            return f".. autofunction:: dpset_beam.{name}"
        members = {"Plan": ":members:"}.get(name, "")
        members = ":inherited-members:" if name in ("Store", "Timeline") else members
        return f".. autoclass:: dpset_beam.{name}\n   {members}"

    return "```{eval-rst}\n" + "\n\n".join(map(entry, dpset_beam.__all__)) + "\n```"


def _help() -> str:
    commands = build_parser()[1].items()
    return "\n".join(f"## {name}\n```text\n{each.format_help()}```" for name, each in commands)


def _controls() -> str:
    html = (Path(__file__).parent / "try-it/controls.html").read_text(encoding="utf-8")
    return f"```{{raw}} html\n{html}```"


_MARKS = {"<!-- docstrings -->": _docstrings, "<!-- help -->": _help, "<!-- try it -->": _controls}


def _fill(_: object, name: str, source: list[str]) -> None:
    if name == root_doc:
        source[0] = _contents(source[0])
    for mark, make in _MARKS.items():
        if mark in source[0]:
            source[0] = source[0].replace(mark, make())


def _add_scripts(app: Sphinx, name: str, *_: object) -> None:
    if name == "docs/start/try-it":
        *scripts, style = (Path(path).name for path in html_static_path)
        app.add_css_file(style)
        for script in scripts:
            app.add_js_file(script, loading_method="defer")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _fill)
    app.connect("html-page-context", _add_scripts)
