"""Holds the reference pages against the package."""

import ast
import re

import dpset_beam
from dpset_beam._cli.arguments import build_parser
from tests.support import ROOT


def listed(page):
    """The table cells of a reference page that hold one piece of code and nothing else."""
    text = (ROOT / "docs/reference" / page).read_text(encoding="utf-8")
    return re.findall(r"\| `([^`]+)` (?=\|)", text)


def texts_in_source():
    """Every string of the package but its docstrings, with … for each value that it formats."""
    for path in (ROOT / "dpset_beam").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.JoinedStr):
                yield "".join(p.value if isinstance(p, ast.Constant) else "…" for p in node.values)
            elif isinstance(node, ast.Constant) and node not in docstrings:
                yield str(node.value)


def test_the_python_page_lists_each_public_name_once():
    assert sorted(listed("python.md")) == sorted(dpset_beam.__all__)


def test_the_commands_page_lists_each_command_once():
    assert sorted(listed("commands.md")) == sorted(build_parser()[1])


def test_each_quoted_message_is_in_the_source():
    source = "\n".join(texts_in_source())
    messages = listed("troubleshooting.md")
    assert len(messages) >= 25
    assert [message for message in messages if message not in source] == []
