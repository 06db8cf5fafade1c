"""The paper's rate equation for the membrane-bound count N₄."""

import numpy as np
from numpy.typing import ArrayLike

from ..model import Model


def n4_steady(model: Model) -> float:
    """Eq. 9. With neither internalization nor recycling, N₄ keeps its initial value."""
    rates = model.effective_rates
    exchange = rates.membrane_to_free + rates.free_to_membrane
    return model.vesicles.count * (rates.free_to_membrane / exchange if exchange else 1.0)


def n4_rate_equation(model: Model, times: ArrayLike, *, initial: float | None = None) -> np.ndarray:
    """The solution of eq. 8. It is exact only under `any` recycling, without fusion.

    `initial` is N₄ at time 0, by default every vesicle.
    """
    rates, steady = model.effective_rates, n4_steady(model)
    exchange = rates.membrane_to_free + rates.free_to_membrane
    first = model.vesicles.count if initial is None else initial
    return steady + (first - steady) * np.exp(-exchange * np.asarray(times))
