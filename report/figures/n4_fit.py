"""The figure of a fit to a measured time course of N₄."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...validation.suite.checks import Curve, Plot
from .plots import draw

EQUATION_NAMES = {"eq8": "eqs. 8 and 9", "master": "master equation"}


def plot_n4_fit(fit: xr.Dataset) -> Figure:
    """Plot a measured time course of N₄ with the curves that were fitted to it.

    Parameters
    ----------
    fit
        A result of `validation.fit_n4`.

    Returns
    -------
    matplotlib.figure.Figure
        The measured counts and the fitted curves, against the time in s.
    """
    time, cell = (
        fit["measured_time"].values,
        fit.get("measured_cell", 0 * fit["measured_time"]).values,
    )
    order = np.lexsort((time, cell))
    breaks = np.flatnonzero(cell[order][1:] != cell[order][:-1]) + 1
    curves = [Curve("measured", time, fit["measured_n4"], fit.get("measured_error", 0 * time), 6)]
    for k, name in enumerate(fit["equation"].values):
        x, y = (np.insert(v[order], breaks, np.nan) for v in (time, fit["fitted"].values[k]))
        curves.append(Curve(EQUATION_NAMES[name], x, y, None, 1 - k, dashed=k > 0))
    return draw([Plot("time (s)", "$N_4$", curves)])
