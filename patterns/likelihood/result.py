"""The variables of a likelihood fit's result."""

import numpy as np
import xarray as xr

from ...base.variables import data_variable
from .layout import FreeNumbers
from .profiles import MOST_STEPS, Quantities
from .scatter import CellScatter


def interval_variables(
    layout: FreeNumbers,
    point: np.ndarray,
    shift: np.ndarray,
    scatter: CellScatter,
    quantities: Quantities,
) -> xr.Dataset:
    """Lay out each quantity's estimate, interval and profile, from its weights on a point.

    Estimates and intervals move by the `shift` that a finer grid gives, and the intervals widen by
    as much in quadrature, since that is more than is left of the grid's error.
    """
    weights = np.array([own for own, _ in quantities.values()])
    profiles = [own for _, own in quantities.values()]
    best, moved = weights @ point, weights @ shift
    reach = np.abs([own.ends for own in profiles] - best[:, None])
    logs = (best + moved)[:, None] + np.hypot(reach, moved[:, None]) * (-1, 1)
    # A number keeps its sign. A combination is of magnitudes.
    sign = np.ones(len(best))
    sign[: len(layout.parameters)] = [one.sign for one in layout.parameters]
    low, high = np.sort(sign[:, None] * np.exp(logs), axis=1).T + 0.0
    searched = np.exp(np.sort(layout.bounds[:, None] * weights, axis=0).sum(axis=2).T)
    curves = np.full((len(best), 2 * MOST_STEPS + 1, 2), np.nan)
    for curve, own in zip(curves, profiles, strict=True):
        curve[: len(own.tried)] = own.tried
    values, estimate = sign[:, None] * np.exp(curves[..., 0] + moved[:, None]), np.exp(best + moved)
    cells = [scatter.cells_behind(own) for own in weights]
    along = {
        "estimate": (sign * estimate, "where the likelihood is greatest"),
        "low": (low, "0 if the data do not bound it"),
        "high": (high, "infinite if the data do not bound it"),
        "determined": (np.isfinite(logs).all(axis=1), "bounded on both sides"),
        "is_combination": (np.arange(len(best)) >= len(point), "of several fitted numbers"),
        "numerical_error": (estimate * np.abs(moved), "what halving every step moved it by"),
        "cells": (cells, "equal cells that would tell as much about it"),
        "allowed_rise": ([own.allowed for own in profiles], "the profile at the interval's ends"),
    }
    return xr.Dataset(
        {name: data_variable("parameter", *own) for name, own in along.items()}
        | {
            "searched": data_variable(
                "parameter end", np.sort(sign[:, None] * searched), "the range that was searched"
            ),
            "profile_value": data_variable("parameter step", values, "the parameter's value"),
            "profile": data_variable(
                "parameter step", curves[..., 1], "twice the fall of the log-likelihood there"
            ),
        },
        coords={"parameter": list(quantities)},
    )
