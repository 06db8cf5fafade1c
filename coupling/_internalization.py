"""The paper's rate equation for the membrane-bound count N₄."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..base.variables import data_variable
from ..model import STATES, Model
from ..model.kinetics import kinetics_of
from ..model.scheme.short_form import require_short_form


def n4_steady(model: Model) -> float:
    """Return the steady number of vesicles on the membrane by eq. 9: N·ω(4|0) / (ω(4|0) + ω(0|4)).

    This is the limit of eq. 8, and so is exact only under `any` recycling, without fusion.

    Parameters
    ----------
    model
        It gives the count N and the rates of recycling, ω(4|0), and internalization, ω(0|4).

    Returns
    -------
    float
        N₄, in vesicles a cell. If both rates are 0, it keeps its initial value N.
    """
    require_short_form(model, "eq. 9")
    rates = model.effective_rates
    exchange = rates.membrane_to_free + rates.free_to_membrane
    return model.vesicles.count * (rates.free_to_membrane / exchange if exchange else 1.0)


def n4_rate_equation(model: Model, times: ArrayLike, *, initial: float | None = None) -> np.ndarray:
    """Solve eq. 8 for the number of vesicles on the membrane: dN₄/dt = ω(4|0)(N − N₄) − ω(0|4)N₄.

    N₄ relaxes exponentially to `n4_steady`. That is exact only under `any` recycling, without
    fusion.

    Parameters
    ----------
    model
        It gives the count N and the rates of recycling, ω(4|0), and internalization, ω(0|4).
    times
        The times, in s.
    initial
        N₄ at time 0, in vesicles. By default it is every vesicle.

    Returns
    -------
    numpy.ndarray
        N₄, in vesicles a cell, in the shape of `times`.
    """
    rates, steady = model.effective_rates, n4_steady(model)
    exchange = rates.membrane_to_free + rates.free_to_membrane
    first = model.vesicles.count if initial is None else initial
    return steady + (first - steady) * np.exp(-exchange * np.asarray(times))


def beside_eq8(
    model: Model, steps: np.ndarray, by_state: np.ndarray, times: tuple[float, ...]
) -> dict[str, xr.Variable]:
    """Return the PDE's N₄ at its steps with eqs. 8 and 9, if the model has their two rates."""
    if not kinetics_of(model).paper_rates:
        return {}
    bound = by_state[:, STATES.index("membrane")]

    def eq8(at: np.ndarray) -> np.ndarray:
        return n4_rate_equation(model, at - steps[0], initial=bound[0])

    return {
        "pde_n4_curve": data_variable("step_time", bound, "N4 from the PDE"),
        "eq8_n4_curve": data_variable("step_time", eq8(steps), "N4 from eq. 8"),
        "eq8_n4": data_variable("time", eq8(np.array(times)), "N4 from eq. 8"),
        "eq9_n4": data_variable("", n4_steady(model), "steady N4 from eq. 9"),
    }
