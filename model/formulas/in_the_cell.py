"""Refuse, with the place, a formula that is negative or not finite somewhere in a run."""

import numpy as np

from ...base.errors import InputError
from ...geometry.cell import landing_part
from ..scheme.checked import Scheme
from .definitions import Definitions
from .expression import OF_PLACE, Expression
from .extremes import Extent, extremes
from .uses import formulas_in


def check_values(scheme: Scheme, definitions: Definitions, extent: Extent) -> None:
    """Check every formula in the whole cytosol, at all times and for all sizes.

    What vesicles will feel is not known yet, so the solvers check those formulas as they go.
    """
    for key, text, is_signed, _ in formulas_in(scheme, definitions):
        formula = definitions.meaning(key, text)
        if "to_nucleus" in formula.names and landing_part(extent.cell, "nucleus") != 1:
            raise InputError(f"{key} uses to_nucleus, but the cell has no nucleus; use to_mtoc")
        if formula.felt:
            continue
        found = extremes(formula, extent)
        if found.infinite is not None:
            raise InputError(
                f"{key} is not finite at {_place(formula, found.infinite)}: {text!r:.80}"
            )
        if found.negative is not None and not is_signed:
            raise InputError(
                f"{key} is negative at {_place(formula, found.negative)}: {text!r:.80}; "
                "max(0, …) would keep it at 0 there"
            )


def _place(formula: Expression, point: np.ndarray) -> str:
    x, y, t = point[:3].round(3) + 0.0
    words = [f"x = {x:g} µm, y = {y:g} µm"] * bool(formula.names & OF_PLACE)
    words += [f"t = {t:g} s"] * ("t" in formula.names)
    return ", ".join(words + [f"size = {point[3]:.4g}"] * ("size" in formula.names))
