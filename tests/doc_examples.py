"""Runs the code blocks of a Markdown page, as a reader who follows it would.

Blocks marked `python` share one namespace, and each one marked `sh` or `bash` gets its own shell.
Others, such as sample output marked `text`, are not run. Nor is a block that directly follows a
comment of the form `<!-- not run: the reason -->`.
"""

import contextlib
import dataclasses
import io
import os
import re
import subprocess
import sysconfig
import textwrap
from pathlib import Path

_BLOCK = re.compile(
    r"(?P<skip><!-- not run: [^\n]+ -->\s*?)?"
    r"^(?P<indent> *)```(?P<language>\w*)\n(?P<code>.*?)^(?P=indent)```$",
    re.MULTILINE | re.DOTALL,
)


@dataclasses.dataclass(frozen=True)
class Block:
    language: str
    code: str
    line: int
    skipped: bool


@dataclasses.dataclass(frozen=True)
class Run:
    """The variables that the page's Python left, and all that its blocks printed."""

    names: dict
    output: str


def code_blocks(page):
    text = Path(page).read_text(encoding="utf-8")
    return [
        Block(
            match["language"],
            textwrap.dedent(match["code"]),
            text.count("\n", 0, match.start("code")) + 1,
            match["skip"] is not None,
        )
        for match in _BLOCK.finditer(text)
    ]


def run_page(page, directory, names=None):
    """Runs the blocks in order in `directory`. `names` are variables that the page assumes."""
    page, names = Path(page).absolute(), {"__name__": "__main__", **(names or {})}
    blocks = [
        block
        for block in code_blocks(page)
        if block.language in ("python", "sh", "bash") and not block.skipped
    ]
    assert blocks, f"{page} has nothing to run"
    with contextlib.chdir(directory), contextlib.redirect_stdout(io.StringIO()) as output:
        for block in blocks:
            if block.language == "python":
                # The padding makes a traceback show the page's own lines.
                exec(compile("\n" * (block.line - 1) + block.code, page, "exec"), names)
            else:
                print(run_shell(block.code, "."), end="")
    return Run(names, output.getvalue())


def run_shell(code, directory):
    """What the commands print, with this environment's `dpset` and `python` first on the path."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-eu", "-o", "pipefail", "-c", code],
        cwd=directory,
        env={**os.environ, "PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, f"{code}\nfailed with:\n{done.stdout}{done.stderr}"
    return done.stdout
