"""Makes and saves the picture that --plot asks for."""

import argparse
import contextlib
import io
import sys
from collections.abc import Iterator
from typing import Any

from dpset_beam import _filesystem
from dpset_beam._cli.terminal import messages
from dpset_beam._errors import DpsetError, install_advice


@contextlib.contextmanager
def figure(args: argparse.Namespace, width: float) -> Iterator[Any]:
    """Gives a Matplotlib figure to fill, and saves it when the block ends."""
    if (kind := args.plot.rpartition(".")[2].lower()) not in ("png", "svg", "pdf"):
        raise DpsetError("--plot takes a file name that ends in .png, .svg or .pdf")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise DpsetError(f"--plot needs matplotlib; {install_advice('plot')}") from None
    yield (drawn := Figure(figsize=(width, 4), dpi=120, layout="constrained"))
    if args.dry_run:
        return messages.say(f"Dry run: would draw {args.plot}. Nothing was changed.", sys.stderr)
    drawn.savefig(picture := io.BytesIO(), format=kind)
    _filesystem.write(_filesystem.absolute(args.plot), picture.getvalue())
    return messages.say(f"Drew {args.plot}.", sys.stderr if getattr(args, "json", False) else None)
