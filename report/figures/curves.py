"""Line plots: profiles by distance, and counts through time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...base.errors import InputError
from ...coupling.verdict.bins import BAND_WIDTH
from ...model import model_of
from ...model.kinetics import kinetics_of
from .lettering import use_fonts_for
from .states import Look, grid_for, looks_of, states_with_panels
from .style import new_figure, some_times, time_label

_MARKERS = "vs^o"


def _panels(comparison: xr.Dataset, height: float) -> tuple[Figure, list[tuple[Axes, str, Look]]]:
    """A figure with a titled panel for each state. `height` is that of a row, in inches."""
    states, looks = states_with_panels(comparison), looks_of(model_of(comparison))
    rows, columns = grid_for(len(states))
    size = min(3.5 * columns, 12), max(rows * height * min(1, 3.6 / columns), 3.2)
    figure = new_figure(*(size if len(states) > 1 else (7.5, 3.6)))
    panels = []
    for k, state in enumerate(states):
        axes = figure.add_subplot(rows, columns, k + 1)
        axes.set_title(looks[state].label, fontsize=10, y=1)
        axes.tick_params(labelbottom=k + columns >= len(states))
        axes.spines[["top", "right"]].set_visible(False)
        panels.append((axes, state, looks[state]))
    return figure, panels


def plot_counts(comparison: xr.Dataset) -> Figure:
    """Plot the number of vesicles in each state through time.

    The agents are points with error bars of one standard error, and the PDE is a line. Dotted
    lines mark where a schedule changes a rate, or a formula jumps or bends.

    Parameters
    ----------
    comparison
        A result of `coupling.compare` for agents, and not for a table.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each state and for the total, in vesicles a cell. Of over 25 states, the
        fullest 25 are shown.
    """
    if "pde_count_curve" not in comparison:
        raise InputError("this comparison has no counts through time; compare agents with the PDE")
    figure, panels = _panels(comparison, 2.4)
    steps, times = comparison["step_time"].values, comparison["time"].values
    changes = kinetics_of(model_of(comparison)).epoch_starts
    changes = changes[(changes > steps[0]) & (changes < steps[-1])]
    for axes, state, look in panels:
        curve, mean, error = (
            comparison[name].sel(state=state).values
            for name in ("pde_count_curve", "agent_count", "agent_count_error")
        )
        axes.plot(steps, curve, color=look.colour)
        axes.errorbar(times, mean, error, fmt="o", color="k", ms=3.5, lw=1, capsize=2)
        top = 1.08 * max(curve.max(), (mean + np.nan_to_num(error)).max(), 1e-3)
        axes.vlines(changes, 0, top, color="0.6", ls=":", lw=1)
        axes.set_ylim(0, top)
    figure.supxlabel("time (s)", fontsize=10)
    figure.supylabel("vesicles", fontsize=10)
    of_time = "t" in kinetics_of(model_of(comparison)).variables
    change = "a schedule or a formula changes course" if of_time else "a rate changes"
    keys = [
        Line2D([], [], marker="o", ms=3.5, ls="", color="k", label="agents ± standard error"),
        Line2D([], [], color="0.4", label="PDE"),
        *[Line2D([], [], color="0.6", ls=":", lw=1, label=change)] * (len(changes) > 0),
    ]
    figure.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    use_fonts_for(figure, comparison["state"].values)
    return figure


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
        A panel for each state and for the total, in vesicles per µm of distance. Of over 25
        states, the fullest 25 are shown.
    """
    figure, panels = _panels(comparison, 2.9)
    times, distance = some_times(comparison["time"].values), comparison["band_distance"]
    styles = list(
        zip(times, _MARKERS[-len(times) :], np.linspace(1, 0.35, len(times))[::-1], strict=True)
    )
    bands = comparison[["pde_band", "agent_band", "agent_band_error"]] / BAND_WIDTH
    for axes, state, look in panels:
        for time, marker, alpha in styles:
            pde, mean, error = bands.sel(time=time, state=state).data_vars.values()
            axes.plot(distance, pde, color=look.colour, alpha=alpha, lw=1)
            axes.errorbar(distance, mean, error, fmt=marker, color=look.colour, alpha=alpha, ms=3)
        axes.set_ylim(bottom=0)
    figure.supxlabel(f"distance {model_of(comparison).cell.filaments.where} (µm)", fontsize=10)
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
    use_fonts_for(figure, comparison["state"].values)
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
    if "eq8_n4" not in comparison:
        raise InputError("N4 is compared for agents of the paper's short form; see plot_counts")
    bound = comparison.sel(state="membrane")
    colour = looks_of(model_of(comparison))["membrane"].colour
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
