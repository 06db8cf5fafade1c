"""How the steady N₄ depends on every rate."""

import math

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ...base.progress import progress_bar
from ...base.variables import data_variable
from ...continuum.sensitivity import FUSION_RATES, sensitivities
from ...continuum.steady import Steady
from ...model import Model
from ...model.kinetics import kinetics_of
from ...model.meshes import nested_meshes
from ...model.short_form import setting_behind

EMPTY = 1e-9  # vesicles


def n4_sensitivity(model: Model, progress: bool) -> dict[str, xr.Variable]:
    """Return d ln N₄ / d ln k for each rate k that is above 0, with its discretisation error.

    With fusion or fission each rate takes a solve of its own, so `mesh.size` is doubled.
    """
    kinetics, rates = kinetics_of(model), dict[str, list[str]]()
    for name, transition in kinetics.scheme.transitions.items():
        if transition.rate:
            rates.setdefault(name if model.scheme else setting_behind(name), []).append(name)
    if model.fusion.active:
        values = model.fusion.affinity, model.fusion.fission
        rates |= {name: [] for name, value in zip(FUSION_RATES, values, strict=True) if value}
        model = model.with_settings({"mesh.size": 2 * model.mesh.size})
    fine_mesh, coarse_mesh, _ = nested_meshes(model)
    found, bound = [], ~kinetics.is_internal
    with progress_bar("rates", 2 * len(rates), progress) as bar, threadpool_limits(1, "blas"):
        coarse = Steady(model, coarse_mesh, 2)
        for steady in (Steady(model, fine_mesh, 1, coarse), coarse):
            n4 = steady.system.unknowns.by_mode(steady.u)[bound].sum()
            change = sensitivities(steady, bound, rates, bar.update)
            found.append(change / (n4 if n4 > EMPTY else math.nan))
    return {
        "rate": data_variable("rate", np.array(list(rates), str), "a transition, or a setting"),
        "sensitivity": data_variable("rate", found[0], "d ln N4 / d ln rate, at the steady state"),
        "sensitivity_error": data_variable("rate", abs(found[0] - found[1]), "its error"),
    }
