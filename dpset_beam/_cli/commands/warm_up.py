"""Compile everything now, as in an image, so that no later run waits for it."""

import argparse

from dpset_beam._cli.terminal import messages
from dpset_beam._errors import DpsetError


def add_flags(parser: argparse.ArgumentParser) -> None:
    pass


def run(args: argparse.Namespace) -> None:
    from dpset_beam._kernels import cache
    from dpset_beam._records.warm_up import compile_kernels

    compile_kernels()
    if (folder := cache.location()) is None:
        raise DpsetError("no folder can keep the compiled code; name one in NUMBA_CACHE_DIR")
    messages.say(f"The compiled code is in {folder}.")
