"""What commands do about spaces around the ids of queries, given how a store's were cleaned."""

from dpset_beam._cli.terminal import messages
from dpset_beam._ids.queries import Cleaning


def trims(cleaning: Cleaning) -> bool:
    """A store that does not say was most likely made from files, whose ids are trimmed."""
    return cleaning != "exact"


def warn(cleaning: Cleaning) -> None:
    """For when some ids did have spaces around them."""
    if cleaning is None:
        messages.warn(
            "trimmed the spaces around some ids, but these records do not say whether their own "
            "were trimmed; if they were made in Python from such ids, those answers are wrong"
        )
    elif cleaning == "exact":
        messages.warn("kept the spaces around some ids, since this store's own were not trimmed")
