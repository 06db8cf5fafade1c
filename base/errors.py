"""The one error that means "your input needs a change"."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause and is meant for the user as it stands."""


def nearest(word: str, valid: Iterable[str]) -> str:
    """Return the valid word that is most like `word`."""
    return get_close_matches(word, list(valid), n=1, cutoff=0.0)[0]
