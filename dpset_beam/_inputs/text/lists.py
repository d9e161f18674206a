"""Settles what the separators mean in a roster, catalogue or erasure list of one column."""

import dataclasses

from dpset_beam._inputs.text.sample import Sample
from dpset_beam._inputs.text.shape import Shape

# A tab at the end of a line is left to trimming.
_SEPARATORS = ",;|"


def one_column(sample: Sample, shape: Shape, is_table: bool) -> Shape:
    """Adds which separators end a line rather than its id, and warnings of those that are kept.

    A list is public, so its lines may decide this together. Items are often prose, so they keep
    more of their signs than users do.
    """
    has_users = sample.source.roles == ("user",)
    trailing = sample.source.format.delimiter or (",;" if has_users else "," if is_table else "")
    for parse in sample.parses:
        sign = parse.dialect.delimiter.decode()
        ending = sum(len(row.fields) > 1 and not any(row.fields[1:]) for row in parse.rows)
        if 2 * ending >= len(parse.rows):
            trailing += sign
        kept_at_end = ending and sign in _SEPARATORS and sign not in trailing
        if kept_at_end or (has_users and sample.is_named_as_table and parse.share_split()):
            shape = shape.warning(f"it has one column, so {sign!r} is read as part of an id")
    signs = "".join(sign for sign in _SEPARATORS if sign in trailing).encode()
    return shape._replace(dialect=dataclasses.replace(shape.dialect, trailing=signs))
