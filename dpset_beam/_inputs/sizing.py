"""A cheap guess at the size of a job."""

from collections.abc import Sequence

from dpset_beam._inputs import formats, splits
from dpset_beam._inputs.options import InputFormat
from dpset_beam._inputs.source import InputFile, Source

_SAMPLED_FILES = 8


def estimate_rows(files: Sequence[InputFile], format: InputFormat) -> int:
    """About how many pairs the files hold. It raises what reading the sampled headers would."""
    # Evenly spaced by rank, from the largest file down, each standing for those up to the next.
    ranked = sorted((file for file in files if file.size), key=lambda file: -file.size)
    step = max(1, -(-len(ranked) // _SAMPLED_FILES))
    layouts = [formats.detect(Source(file, format, format.roles)) for file in ranked[::step]]
    if step == 1:
        splits.require_columns(layouts)
    return round(
        sum(
            layout.estimate() / ranked[at].size * sum(file.size for file in ranked[at : at + step])
            for layout, at in zip(layouts, range(0, len(ranked), step), strict=True)
        )
    )
