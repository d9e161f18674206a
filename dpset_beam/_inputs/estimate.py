"""A cheap guess at the size of a job."""

from collections.abc import Sequence

from dpset_beam._inputs.files import InputFile
from dpset_beam._inputs.format import PAIR, InputFormat
from dpset_beam._inputs.lines import count_lines
from dpset_beam._inputs.parquet import Parquet
from dpset_beam._inputs.pieces import detect_layout
from dpset_beam._inputs.streams import open_file, utf8_reader
from dpset_beam._inputs.text import TextLayout

_SAMPLED_FILES = 8
_SAMPLE_BYTES = 2**22
_PARSED_BYTES = 2**16


def estimate_rows(files: Sequence[InputFile], format: InputFormat) -> int:
    """About how many pairs the files hold. It raises what reading the sampled headers would."""
    # Evenly spaced by rank, from the largest file down, each standing for those up to the next.
    ranked = sorted((file for file in files if file.size), key=lambda file: -file.size)
    step = max(1, -(-len(ranked) // _SAMPLED_FILES))
    groups = (ranked[at : at + step] for at in range(0, len(ranked), step))
    return round(
        sum(
            _pairs(group[0], format) / group[0].size * sum(file.size for file in group)
            for group in groups
        )
    )


def _pairs(file: InputFile, format: InputFormat) -> float:
    layout = detect_layout(file, format, PAIR)
    if layout is None:
        return 0
    if isinstance(layout, Parquet):
        return layout.count_pairs(file.path)
    with open_file(file.path) as stream:
        read = utf8_reader(file.path, stream, layout.packing)
        sample = read(_SAMPLE_BYTES)[layout.start :]
        share = stream.tell() / file.size
    return max(1, count_lines(sample)) * _pairs_a_line(layout, sample) / share


def _pairs_a_line(layout: TextLayout, sample: bytes) -> float:
    block = sample[: sample.find(b"\n", _PARSED_BYTES) + 1 or _PARSED_BYTES] + b"\n"
    items = [row.values[-1] for row in layout.parse(block, is_last=True) if row.values]
    if not items:
        # Perhaps one list that is longer than the sample.
        return sample.count(b",") / max(1, count_lines(sample))
    return sum(len(entry) if isinstance(entry, list) else 1 for entry in items) / len(items)
