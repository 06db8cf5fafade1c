"""Figures for fusion and fission: number, sizes and mass."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...base.errors import InputError
from ..summaries import has_internal_sizes
from .style import PALETTE, new_figure, some_times, time_label

_PDE = "#56B4E9"


def _agents(axes: Axes, x: np.ndarray, mean: xr.DataArray, error: xr.DataArray) -> None:
    axes.errorbar(x, mean, error, fmt="o", color="k", ms=3, lw=0.8, label="agents")
    axes.spines[["top", "right"]].set_visible(False)


def _internal(axes: Axes, total: xr.Dataset, name: str) -> None:
    curve, colour = total[f"pde_internal_{name}_curve"], PALETTE[3]
    axes.plot(total["step_time"], curve, "--", color=colour, lw=1, label="PDE, internal")
    sides = total[f"agent_internal_{name}"], total[f"agent_internal_{name}_error"]
    axes.errorbar(
        total["time"], *sides, fmt="^", color=colour, ms=4, lw=0.8, label="agents, internal"
    )
    if name == "mu":
        axes.legend(frameon=False, fontsize=9)


def plot_growth(comparison: xr.Dataset) -> Figure:
    """Plot the number of vesicles, and the mean μ and deviation σ of ln size, through time."""
    total, times = comparison.sel(state="total"), comparison["time"].values
    figure = new_figure(10.5, 3.2)
    panels = (
        ("count", "number", "vesicles"),
        ("mu", "mu", "μ, mean of ln size"),
        ("sigma", "sigma", "σ, deviation of ln size"),
    )
    for axes, (name, curve, label) in zip(figure.subplots(1, 3), panels, strict=True):
        axes.plot(total["step_time"], total[f"pde_{curve}_curve"], color=_PDE, label="PDE")
        _agents(axes, times, total[f"agent_{name}"], total[f"agent_{name}_error"])
        axes.set(xlabel="time (s)", ylabel=label)
        if name != "count" and has_internal_sizes(comparison):
            _internal(axes, total, name)
    first = figure.axes[0]
    if "crowded_number" in total:
        crowded = total["crowded_number"], total["crowded_number_error"]
        first.errorbar(
            times, *crowded, fmt="s", color="0.4", mfc="w", ms=4, label="10 × the agents, ÷ 10"
        )
    first.legend(frameon=False, fontsize=9)
    return figure


def plot_sizes(comparison: xr.Dataset) -> Figure:
    """Plot the size distribution and where the mass is, for the agents and the PDE.

    Parameters
    ----------
    comparison
        A result of `coupling.compare`, with fusion or fission on in both sides.

    Returns
    -------
    matplotlib.figure.Figure
        A column for each of a few times: vesicles per unit of ln size above, and mass per µm of
        distance from the MTOC below.
    """
    if "size_class" not in comparison.coords:
        raise InputError("sizes are compared only when both sides have fusion or fission on")
    times = some_times(comparison["time"].values)
    total = comparison.sel(state="total").sel(size_class=comparison["size_class"] > 0)
    sizes, distance = total["size_class"].values, total["band_distance"].values
    counts = total[["pde_size_count", "agent_size_count", "agent_size_count_error"]]
    counts = counts / np.log(sizes[1] / sizes[0])
    figure = new_figure(max(2.6 * len(times), 4), 5.2)
    grid = figure.subplots(2, len(times), sharey="row", squeeze=False)
    for (top, bottom), time in zip(grid.T, times, strict=True):
        pde, *agents = counts.sel(time=time).data_vars.values()
        top.plot(sizes, pde, color=_PDE, label="PDE")
        _agents(top, sizes, *agents)
        top.set(xscale="log", xlabel="size")
        top.set_title(time_label(time), fontsize=10)
        frame = total.sel(time=time)
        bottom.plot(distance, frame["pde_band_mass"], color=_PDE)
        _agents(bottom, distance, frame["agent_band_mass"], frame["agent_band_mass_error"])
        bottom.set_xlabel("distance from the MTOC (µm)")
    grid[0, 0].set_ylabel("vesicles / unit of ln size")
    grid[1, 0].set_ylabel("mass / µm of distance")
    grid[0, -1].legend(frameon=False, fontsize=9)
    return figure
