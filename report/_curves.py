"""Line plots: profiles by distance, and N₄ through time."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..coupling.bins import BAND_WIDTH
from ._style import COLOURS, LABELS, new_figure, some_times, time_label

_MARKERS = "vs^o"


def plot_profiles(comparison: xr.Dataset) -> Figure:
    """Plot the vesicles in each state by their distance from the MTOC.

    The agents are points with error bars of one standard error, and the PDE is lines.

    Parameters
    ----------
    comparison
        A result of `coupling.compare`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each state and for the total, in vesicles per µm of distance.
    """
    shape = (2, 3) if comparison.sizes["state"] > 1 else (1, 1)
    figure = new_figure(*((10.5, 5.8) if shape[0] > 1 else (7.5, 3.6)))
    grid = figure.subplots(*shape, sharex=True, squeeze=False)
    times, distance = some_times(comparison["time"].values), comparison["band_distance"]
    styles = list(
        zip(times, _MARKERS[-len(times) :], np.linspace(1, 0.35, len(times))[::-1], strict=True)
    )
    for axes, state in zip(grid.ravel(), comparison["state"].values, strict=True):
        for time, marker, alpha in styles:
            frame = comparison[["pde_band", "agent_band", "agent_band_error"]] / BAND_WIDTH
            pde, mean, error = frame.sel(time=time, state=state).data_vars.values()
            axes.plot(distance, pde, color=COLOURS[state], alpha=alpha, lw=1)
            axes.errorbar(
                distance, mean, error, fmt=marker, color=COLOURS[state], alpha=alpha, ms=3
            )
        axes.set_title(LABELS[state], fontsize=10)
        axes.set_ylim(bottom=0)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("distance from the MTOC (µm)", fontsize=10)
    figure.supylabel("vesicles / µm of distance", fontsize=10)
    keys = [
        Line2D(
            [],
            [],
            marker=marker,
            ms=4,
            ls="",
            color="k",
            alpha=alpha,
            label=f"agents, {time_label(time)}",
        )
        for time, marker, alpha in styles
    ]
    keys.append(Line2D([], [], color="k", lw=1, label="PDE"))
    figure.legend(handles=keys, loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return figure


def plot_n4(comparison: xr.Dataset) -> Figure:
    """Plot N₄, the number of vesicles on the membrane, through time.

    Parameters
    ----------
    comparison
        A result of `coupling.compare` that has the variable `eq8_n4`.

    Returns
    -------
    matplotlib.figure.Figure
        On the left, N₄ from the agents, the PDE and the paper's rate equation (eq. 8), with its
        steady value (eq. 9). On the right, the three less the PDE.
    """
    bound, colour = comparison.sel(state="membrane"), COLOURS["membrane"]
    steps, times = comparison["step_time"].values, comparison["time"].values
    eq8 = comparison["eq8_n4_curve"].values
    figure = new_figure(9, 3.4)
    whole, gap = figure.subplots(1, 2)
    whole.axhline(float(comparison["eq9_n4"]), color="0.5", ls=":", lw=1, label="eq. 9")
    gap.fill_between(
        times, -bound["pde_count_error"], bound["pde_count_error"], color=colour, alpha=0.25, lw=0
    )
    for axes, at_steps, at_times in (
        (whole, 0.0, 0.0),
        (gap, comparison["pde_n4_curve"], bound["pde_count"]),
    ):
        axes.plot(steps, eq8 - at_steps, "--", color="0.25", lw=1.2, label="eq. 8")
        axes.plot(steps, comparison["pde_n4_curve"] - at_steps, color=colour, label="PDE")
        axes.errorbar(
            times,
            bound["agent_count"] - at_times,
            bound["agent_count_error"],
            fmt="o",
            color="k",
            ms=3.5,
            capsize=2,
            label="agents ± standard error",
        )
        axes.set_xlabel("time (s)")
        axes.spines[["top", "right"]].set_visible(False)
    whole.set(ylabel="$N_4$ (vesicles on the membrane)", ylim=(0, None))
    gap.set_ylabel("difference from the PDE (vesicles)")
    whole.legend(frameon=False, fontsize=9)
    return figure
