"""The error of each closure against the number of vesicles."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...base.errors import InputError
from .style import PALETTE, new_figure

_CLOSURES = (("gap", "mean field", PALETTE[0], "o"), ("pair_gap", "pair closure", PALETTE[3], "s"))


def plot_closure(study: xr.Dataset) -> Figure:
    """Plot the PDE's error in the number of vesicles against their initial number.

    Parameters
    ----------
    study
        A result of `validation.closure_study`. It holds both closures if its model had the pair
        closure, and else the mean field alone.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels: the agents less the PDE, in % of the initial count, and the size of that on a
        logarithmic axis. Bars are one standard error, and grey is the discretisation error.
    """
    if study.attrs.get("kind") != "closure":
        raise InputError("plot_closure takes a result of validation.closure_study")
    count, error = study["vesicles"].values, 100 * study["gap_error"].values
    floor = 100 * np.maximum(
        np.full(len(count), float(study["discretisation"])), study.get("pair_discretisation", 0.0)
    )
    figure = new_figure(7.2, 3.0)
    signed, size = figure.subplots(1, 2, sharex=True)
    for name, label, colour, marker in _CLOSURES[: 1 + ("pair_gap" in study)]:
        gap = 100 * study[name].values
        for axes, values in ((signed, gap), (size, np.abs(gap))):
            axes.errorbar(
                count, values, error, color=colour, marker=marker, ms=4, lw=1, label=label
            )
    last = 100 * abs(float(study["gap"][-1])) * count[-1]
    size.set(xscale="log", yscale="log", ylabel="size of that error (% of $N(0)$)")
    size.set_ylim(size.get_ylim())
    size.plot(count, last / count, ":", color="0.3", lw=1, label="$\\propto 1/N(0)$")
    size.legend(handles=size.get_legend_handles_labels()[0][:1], frameon=False, fontsize=8)
    size.yaxis.set_major_formatter("{x:g}")
    signed.set_ylabel("agents − PDE (% of $N(0)$)")
    signed.axhline(0, color="0.5", lw=0.5, zorder=0)
    for axes, letter in ((signed, "a"), (size, "b")):
        axes.fill_between(count, -floor, floor, color="0.88", lw=0, label="discretisation error")
        axes.set_xlabel("initial vesicles $N(0)$")
        axes.set_title(letter, loc="left", fontweight="bold", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    signed.legend(frameon=False, fontsize=8)
    return figure
