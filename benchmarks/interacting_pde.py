"""The studies of the PDE where vesicles interact, for docs/figures.md."""

from vesicula.validation.suite import random_interactions

_MODELS = 12


def interacting_error_bars() -> dict:
    """The PDE's stated errors in 12 random models whose vesicles interact, at the default settings.
    The reference is a solver along one coordinate. A field's mean counts as one more total.
    """
    return {"study": random_interactions.error_bars(range(100, 100 + _MODELS))}
