"""The figure of a fit to a measured time course of N₄."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...validation.suite.checks import Curve, Plot
from .plots import draw
from .style import INK, PALETTE, new_figure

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
        The measured counts and the fitted curves, against the time in s. Unless the fit is of the
        paper's two rates, a second panel shows each row's miss in standard deviations.
    """
    time = fit["measured_time"].values
    cell = np.unique(fit.get("measured_cell", 0 * time), return_inverse=True)[1]
    order = np.lexsort((time, cell))
    breaks = np.flatnonzero(np.diff(cell[order])) + 1

    def by_cell(values: np.ndarray) -> np.ndarray:
        return np.insert(values[order].astype(float), breaks, np.nan)

    n4, error = fit["measured_n4"].values, np.asarray(fit.get("measured_error", 0 * time))
    if "equation" in fit.dims:
        curves = [Curve("measured", time, n4, error, 6)]
        for k, name in enumerate(fit["equation"].values):
            x, y = by_cell(time), by_cell(fit["fitted"].values[k])
            curves.append(Curve(EQUATION_NAMES[name], x, y, None, 1 - k, dashed=k > 0))
        return draw([Plot("time (s)", "$N_4$", curves)])

    figure, fitted, spread = new_figure(6.2, 4.6), fit["fitted"].values, fit["spread"].values
    course, misses = figure.subplots(2, sharex=True, height_ratios=(2.2, 1))
    size, width = (2.0, 0.6) if len(breaks) else (3.5, 1.2)
    course.errorbar(time, n4, error, fmt="o", color=INK, ms=size, lw=0.7, label="measured")
    course.plot(by_cell(time), by_cell(fitted), color=PALETTE[0], lw=width, label="fitted")
    if not len(breaks):
        band = by_cell(fitted - 2 * spread), by_cell(fitted + 2 * spread)
        label = "± 2 deviations of a row"
        course.fill_between(by_cell(time), *band, color=PALETTE[0], alpha=0.18, lw=0, label=label)
    course.set(ylabel="$N_4$")
    course.legend(frameon=False, fontsize=8)
    misses.axhspan(-2, 2, color=PALETTE[0], alpha=0.18, lw=0)
    misses.axhline(0, color=PALETTE[0], lw=0.8)
    misses.plot(by_cell(time), by_cell((n4 - fitted) / spread), "o-", color=INK, ms=size, lw=0.5)
    misses.set(xlabel="time (s)", ylabel="miss / deviation")
    for axes in (course, misses):
        axes.spines[["top", "right"]].set_visible(False)
    return figure
