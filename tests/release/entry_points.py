"""One release through each entry point, with Python's names for its options."""

import apache_beam as beam
import pyarrow as pa
import pyarrow.csv
import pytest

from dpset_beam import DpsetError, EncodeSets, Plan, ReadPairs, WriteEncodings, encode_table
from dpset_beam import yaml_provider as yaml
from dpset_beam._cli import arguments
from dpset_beam._cli.flags import paths
from dpset_beam._cli.jobs.outcome import Outcome
from dpset_beam._warnings import strictly
from tests.support import pipeline

_PLAN = ("max_items", "truncate", "pools", "bits")
_MODES = ("overwrite", "append", "skip_existing")


def _split(options, names):
    return {name: options.pop(name) for name in names if name in options}


def _read(path):
    as_text = pyarrow.csv.ConvertOptions(column_types={"user": pa.string(), "item": pa.string()})
    return pyarrow.csv.read_csv(path, convert_options=as_text)


def _roster(options):
    lists = options.keys() & {"users", "exclude_users"}
    return options | {name: _read(options[name])["user"] for name in lists}


def command(rows, output, epsilon=30, **options):
    names = {name: name.replace("_", "-").replace("key", "key-file") for name in options}
    flags = [f"--{names[n]}" if v is True else f"--{names[n]}={v}" for n, v in options.items() if v]
    args = arguments.parse(
        ["encode", str(rows), f"--output={output}", f"--epsilon={epsilon}", *flags]
    )
    args.outcome = Outcome()
    with strictly(args.strict):
        paths.check(args)
        args.run(args)


def transforms(rows, output, epsilon=30, **options):
    plan, mode = Plan(epsilon, **_split(options, _PLAN)), _split(options, _MODES)
    with pipeline() as p:
        _ = (
            p
            | ReadPairs(rows)
            | EncodeSets(plan, **_roster(options))
            | WriteEncodings(output, **mode)
        )


def table(rows, output, epsilon=30, **options):
    plan = Plan(epsilon, **_split(options, _PLAN))
    encode_table(_read(rows), plan, output, **_roster(options))


def beam_yaml(rows, output, epsilon=30, **options):
    mode = _split(options, _MODES)
    options = {"key_file" if name == "key" else name: value for name, value in options.items()}
    with pipeline() as p:
        pairs = p | beam.Create([beam.Row(**row) for row in _read(rows).to_pylist()])
        records = pairs | yaml.encode_sets(epsilon=epsilon, **options)
        _ = records | yaml.write_encodings(path=str(output), **mode)


def through(*entry_points):
    """Each case runs several jobs, so those on Beam are slow."""
    cases = entry_points or [command, transforms, table, beam_yaml]
    marked = [pytest.param(c, marks=[] if c is table else pytest.mark.slow) for c in cases]
    return pytest.mark.parametrize("release", marked)


def refusal(release, *arguments, **options):
    with pytest.raises(DpsetError) as error:
        release(*arguments, **options)
    return str(error.value)
