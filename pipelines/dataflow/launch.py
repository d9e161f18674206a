"""The Flex Template's entry point: `dpset encode` with the parameters of metadata.json."""

import argparse
import runpy
import sys

# A template's parameters have underscores where the command's flags have hyphens.
RENAMED = ("user_column", "item_column", "max_items", "key_file", "exclude_users")
SWITCHES = ("append", "strict")


def encode_arguments(parameters: list[str]) -> list[str]:
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--input", required=True)
    # A parameter always has a value, where the command has a switch.
    for name in SWITCHES:
        parser.add_argument(f"--{name}", choices=["true", "false"])
    for name in RENAMED:
        parser.add_argument(f"--{name}")
    known, unchanged = parser.parse_known_args(parameters)
    given = {name.replace("_", "-"): getattr(known, name) for name in RENAMED}
    renamed = [f"--{flag}={value}" for flag, value in given.items() if value is not None]
    switches = [f"--{name}" for name in SWITCHES if getattr(known, name) == "true"]
    return ["encode", known.input, *renamed, *switches, *unchanged]


if __name__ == "__main__":
    sys.argv[1:] = encode_arguments(sys.argv[1:])
    runpy.run_module("dpset_beam", run_name="__main__", alter_sys=True)
