"""Builds the manual as a site: `make docs`. Its contents are those that the README lists."""

import argparse
import functools
import re
from pathlib import Path

from docutils import nodes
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
_TRY_IT = [
    "../readers/js/dpset.js",
    "../readers/js/encoder.js",
    "try-it/try-it.js",
    "try-it/try-it.css",
]
html_static_path = [*_TRY_IT, "style/manual.css"]
html_css_files = ["manual.css"]
myst_heading_anchors = 3
smartquotes = False  # It would turn a flag's two hyphens into a dash.
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
add_module_names = False
python_use_unqualified_type_names = True
maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"
napoleon_use_ivar = True

_NAME_CELL = re.compile(r"\| `([\w-]+)` \|")
# What follows a class's directive: its members, or the text that generated code lacks.
_CLASS_BODIES = {
    "Plan": ":members:",
    "Store": ":inherited-members:",
    "Timeline": ":inherited-members:",
    "SetEncoding": "\n   One record. :doc:`/docs/design/format` describes its fields.",
}


def _contents(readme: str) -> str:
    trees = []
    for part, links in re.findall(r"^\| \*\*(.+)\*\*.*?\|(.*)", readme, re.MULTILINE):
        pages = "\n".join(re.findall(r"\]\((.+?)\.md\)", links))
        trees.append(f"```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n```")
    return "\n\n".join([readme, *trees])


def _docstring(name: str) -> str:
    if not isinstance(getattr(dpset_beam, name), type):
        return f".. autofunction:: dpset_beam.{name}"
    return f".. autoclass:: dpset_beam.{name}\n   {_CLASS_BODIES.get(name, '')}"


def _with_docstrings(page: str) -> str:
    """Follows each table of names with their docstrings, and links each name to its own."""

    def expand(table: re.Match[str]) -> str:
        entries = "\n\n".join(map(_docstring, _NAME_CELL.findall(table[0])))
        linked = _NAME_CELL.sub(r"| {py:obj}`~dpset_beam.\1` |", table[0])
        return f"{linked}\n```{{eval-rst}}\n{entries}\n```\n"

    return re.sub(r"(?m)(^\|.*\n)+", expand, page)


def _help() -> str:
    sections = []
    for name, command in build_parser()[1].items():
        # Left to itself, argparse wraps to the width of whatever terminal builds the site.
        command.formatter_class = functools.partial(argparse.HelpFormatter, width=80)
        sections.append(f"## {name}\n```text\n{command.format_help()}```")
    return "\n".join(sections)


def _controls() -> str:
    html = (Path(__file__).parent / "try-it/controls.html").read_text(encoding="utf-8")
    return f"```{{raw}} html\n{html}```"


_MARKS = {"<!-- help -->": _help, "<!-- try it -->": _controls}


def _fill(_: object, name: str, source: list[str]) -> None:
    if name == root_doc:
        source[0] = _contents(source[0])
    elif name == "docs/reference/python":
        source[0] = _with_docstrings(source[0])
    elif name == "docs/reference/commands":
        source[0] = _NAME_CELL.sub(r"| [`\1`](#\1) |", source[0])
    for mark, make in _MARKS.items():
        if mark in source[0]:
            source[0] = source[0].replace(mark, make())


def _use_dashes(_: object, tree: nodes.document) -> None:
    """Sphinx puts two hyphens after an argument's name, and counts on smart quotes to join them."""
    for text in list(tree.findall(nodes.Text)):
        if text == " -- " and not isinstance(text.parent, nodes.FixedTextElement):
            text.parent.replace(text, nodes.Text(" – "))


def _add_scripts(app: Sphinx, name: str, *_: object) -> None:
    if name == "docs/start/try-it":
        *scripts, style = (Path(path).name for path in _TRY_IT)
        app.add_css_file(style)
        for script in scripts:
            app.add_js_file(script, loading_method="defer")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _fill)
    app.connect("doctree-read", _use_dashes)
    app.connect("html-page-context", _add_scripts)
