"""Finds the delimiter and the columns of delimited text, by its header or by position."""

from dpset_beam._errors import InputError
from dpset_beam._inputs import names
from dpset_beam._inputs.options import PAIR
from dpset_beam._inputs.text import encodings, lists, shape
from dpset_beam._inputs.text.sample import ALIGNED_ADVICE, MAX_TITLE_ROWS, SETS_ADVICE, Sample
from dpset_beam._inputs.text.shape import Shape

DOUBT = "its first rows leave the delimiter in doubt; give `delimiter=`"


def by_name(sample: Sample) -> Shape:
    source = sample.source
    in_file = [c for role, c in source.wanted.items() if role not in source.partition_ids]
    if in_file and all(map(names.is_position, in_file)):
        raise InputError(
            f"{source.name}: columns are given by position only with `header=False`; "
            "add that, or give the names in the header"
        )
    needed = source.wanted
    # Where a folder gives a column, a row below the header might hold all the names.
    found = _header_with(sample, needed) if source.is_list or not source.partition_ids else None
    if not found and source.partition_ids:
        # A folder gives one column, so the others have to show which row is the header.
        others = tuple(role for role in source.format.roles if role not in source.partition_ids)
        needed = source.format.columns(others or ("item",))
        found = _header_with(sample, needed)
    if found:
        return found
    if source.is_list and not sample.is_named_as_table:
        return _plain_list(sample)
    raise no_header(sample, source.wanted if source.is_list else needed)


def by_position(sample: Sample) -> Shape:
    source, format = sample.source, sample.source.format
    if source.is_list:
        [(role, column)] = source.wanted.items()
        positions = {role: format.position(role)}
        if sample.splits() and (column != role or sample.is_named_as_table):
            return _split(sample, positions).warning(*_overruled_folders(sample))
        return _plain_list(sample)
    positions = {
        role: format.position(role) for role in source.roles if role not in source.partition_ids
    }
    is_split = any(parse.share_with(2) >= 0.5 for parse in sample.parses)
    if not positions or (len(positions) == 1 and not is_split):
        return shape.of_rows(sample, sample.unsplit(), dict.fromkeys(positions, 0))
    for role in source.partition_ids:
        if role in source.roles_in_given_path and source.wanted[role] == role != "time":
            # The file may just lie in such a folder, and hold both columns.
            both = positions | {role: format.position(role) for role in PAIR}
            if both["user"] != both["item"]:
                return _split(sample, both).warning(
                    f"its {role} is read from field {both[role] + 1}; to take it from the "
                    "folder's name, give the folder above that one"
                )
    found = _split(sample, positions)
    if "user" not in positions and source.wanted["item"] == "item":
        return found.warning(
            "a folder gives the user; unless the item is its second field, give `item_column=`"
        )
    return found


def no_header(sample: Sample, needed: dict[str, str]) -> InputError:
    """Names the likeliest cause, and shows the first row only if it is evidently no data."""
    source = sample.source
    parse = max(sample.parses, key=lambda parse: parse.share_with(2))
    rows = [row.fields for row in parse.rows if len(row.fields) == parse.usual_width()]
    is_ragged = parse.odd_rows() > max(1, len(parse.rows) / 5)
    fields = parse.rows[0].fields if is_ragged else rows[0]
    if b"\0" in sample.text[: parse.rows[0].end] or "\0" in "".join(fields):
        return InputError(f"{source.name} is not text, nor in a known format or compression")

    absent = {role: c for role, c in needed.items() if not names.matches(c, fields)} or needed
    flags = " and ".join(f"`{role}_column=`" for role in absent)
    fix = f"Choose with {flags}, or if there is no header pass `header=False` and positions"
    if "\ufffd" in "".join(fields):
        fix = f"In its first row {encodings.fault(sample.transport.encoding, sample.text).reason}"
    elif (is_ragged or len(fields) == 1) and sample.looks_aligned():
        fix = ALIGNED_ADVICE.capitalize()
    elif is_ragged and not source.format.one_set_per_row:
        fix = f"Its rows differ in width; {SETS_ADVICE}. {fix}"
    elif len(fields) == 1 and source.is_list:
        fix = "Put that name on its first line, or give a plain list a name that ends in .txt"
    elif len(fields) == 1 and absent == needed:
        fix = "No delimiter was found; give `delimiter=`"

    seen = f"Its first row has {len(fields)} field(s), not shown here since they may be data"
    if len(absent) < len(needed) or names.looks_like_header(fields, rows[1:]):
        seen = f"Its columns are {names.listing(fields)}"
    columns = " or ".join(map(repr, absent.values()))
    return InputError(f"{source.name} has no column {columns}. {seen}. {fix}")


def _header_with(sample: Sample, columns: dict[str, str]) -> Shape | None:
    source = sample.source
    if len(columns) == 1 and (found := _lone_header(sample, columns)):
        return found
    if not (place := sample.row_with(columns.values(), fewest_fields=2)):
        return None
    parse, at = place
    fields = parse.rows[at].fields
    paths = names.locate(source.name, source.wanted, [(name, []) for name in fields])
    positions = {role: fields.index(path[0]) for role, path in paths.items()}
    shape.check_row_names(source.name, parse, at, positions)
    return shape.below(sample, parse, at, positions)


def _lone_header(sample: Sample, columns: dict[str, str]) -> Shape | None:
    [(role, column)], whole = columns.items(), sample.unsplit()
    # Further down a plain list, the name is more likely an id than a header.
    for at, row in enumerate(whole.rows[: MAX_TITLE_ROWS + 1 if sample.is_named_as_table else 1]):
        if names.fold(row.fields[0]) in (names.fold(column), role):
            found = shape.below(sample, whole, at, {role: 0} if role in sample.source.roles else {})
            if (rows := whole.rows[at + 1 :]) and all("\t" in row.fields[0] for row in rows):
                return found.warning("its header has one name, so tabs are read as part of each id")
            return (
                lists.one_column(sample, found, is_table=True) if sample.source.is_list else found
            )
    return None


def _split(sample: Sample, positions: dict[str, int]) -> Shape:
    needed = max(2, max(names.distinct(positions).values()) + 1)
    parse = sample.only(
        [parse for parse in sample.parses if parse.share_with(needed) == 1]
        or [parse for parse in sample.parses if parse.share_with(needed) >= 0.5]
    )
    if parse and parse.usual_width() >= needed:
        # One row changes each count by at most one, so it cannot overturn a lead of two.
        close = max(1, parse.count_with(needed) - 1)
        is_close = sum(other.count_with(needed) >= close for other in sample.parses) > 1
        return shape.of_rows(sample, parse, positions).warning(*[DOUBT] * is_close)
    fix = "check the column positions, or give `delimiter=`"
    if sample.looks_aligned():
        fix = ALIGNED_ADVICE
    elif any(parse.odd_rows() for parse in sample.parses):
        fix = f"they differ in width, and {SETS_ADVICE}"
    raise InputError(
        f"{sample.source.name}: its rows do not split into {needed} fields or more; {fix}"
    )


def _plain_list(sample: Sample) -> Shape:
    [role], whole = sample.source.roles, sample.unsplit()
    found = shape.of_rows(sample, whole, {role: 0}).warning(*_overruled_folders(sample))
    first = whole.rows[0].fields[0]
    if sample.splits():
        return found.warning("it looks like a table, but each whole line is read as one id")
    found = lists.one_column(sample, found, sample.is_named_as_table)
    if not names.has_digit(first) and not names.is_common_name(first):
        return found.warning(
            f"its first line is read as an id; a header would have to say {role!r}"
        )
    return found


def _overruled_folders(sample: Sample) -> list[str]:
    """A list may lie anywhere, but below a folder that a listing found it may be a table's part."""
    return [
        f"its lines are read as {role}s, although a folder's name gives the {role}; "
        f"if they are something else, list the {role}s in a file of their own"
        for role in sample.source.partition_ids.keys() - sample.source.roles_in_given_path
    ]
