"""Print a script with which a shell completes commands and flags."""

import argparse


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = 'Put this in ~/.bashrc to use it: eval "$(dpset completion bash)"'
    parser.add_argument("shell", choices=("bash", "zsh"))


def run(args: argparse.Namespace) -> None:
    import shtab

    from dpset_beam._cli.arguments import build_parser

    parser, commands = build_parser()
    for command in commands.values():
        for action in command._actions:
            if action.nargs != 0 and action.type is None and not action.choices:
                vars(action).update(complete=shtab.FILE)
    print(shtab.complete(parser, args.shell))
