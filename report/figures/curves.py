"""Line plots: profiles by distance, and counts through time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...base.errors import InputError
from ...coupling.verdict.bins import BAND_WIDTH
from ...model import model_of
from ...model.kinetics import kinetics_of
from ..drawing.choosing import States, Times, chosen_times, require_kind, states_for
from ..drawing.numbers import Y_ERROR, X, Y, band, keep, line, points
from ..drawing.sheet import ColumnWidth, Sheet, Target
from ..drawing.states import Look, columns_for, looks_of, title_of
from ..drawing.style import time_label

AGENTS = "agents ± standard error"
_MARKERS = "<>DPvs^o"


def _panels(sheet: Sheet, comparison: xr.Dataset, states: States) -> list[tuple[Axes, str, Look]]:
    """A titled panel for each state."""
    chosen, looks = states_for(sheet, comparison, states), looks_of(model_of(comparison))
    panels = sheet.panels(len(chosen), columns=columns_for(len(chosen)), least=1.3, sharex=True)
    for axes, state in zip(panels, chosen, strict=True):
        axes.set_title(title_of(looks[state], sheet.panel_width - 0.4), y=1)
    return [(axes, state, looks[state]) for axes, state in zip(panels, chosen, strict=True)]


def plot_counts(
    comparison: xr.Dataset,
    *,
    states: States = None,
    column_width: ColumnWidth = None,
    ax: Target = None,
) -> Figure:
    """Plot the number of vesicles in each state through time.

    The agents are points with error bars of one standard error, and the PDE is a line. Dotted
    lines mark where a schedule changes a rate, or a formula jumps or bends.

    Parameters
    ----------
    comparison
        A result of `coupling.compare` for agents, and not for a table.
    states
        The name of a state or "total", or several. By default the fullest 25, and the total.
    column_width, ax
        "single", "double" or a width in mm; or else axes or a figure to draw in. See `new_figure`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each state, in vesicles a cell.
    """
    require_kind(comparison, "plot_counts", "comparison")
    if "pde_count_curve" not in comparison:
        raise InputError("this comparison has no counts through time; plot_profiles draws it")
    steps, times = comparison["step_time"].values, comparison["time"].values
    kinetics = kinetics_of(model_of(comparison))
    changes = kinetics.epoch_starts
    changes = changes[(changes > steps[0]) & (changes < steps[-1])]
    change = "a schedule or formula changes" if "t" in kinetics.variables else "a rate changes"
    with Sheet(column_width, ax) as sheet:
        for axes, state, look in _panels(sheet, comparison, states):
            own = comparison.sel(state=state)
            curve, mean, error = (
                own["pde_count_curve"],
                own["agent_count"],
                own["agent_count_error"],
            )
            line(axes, "PDE", steps, curve, color=look.colour)
            points(axes, "agents", times, mean, error, capsize=1.5)
            solved, bound = own["pde_count"], own["pde_count_error"]
            keep(axes, "PDE at the agents' times", {X: times, Y: solved, Y_ERROR: bound})
            top = 1.08 * max(float(curve.max()), float((mean + error.fillna(0)).max()), 1e-3)
            axes.vlines(changes, 0, top, color="0.6", ls=":")
            axes.set_ylim(0, top)
        sheet.label("time (s)", "vesicles")
        sheet.legend(
            [
                Line2D([], [], marker="o", ls="", color="k", label=AGENTS),
                Line2D([], [], color="0.4", label="PDE"),
                *[Line2D([], [], color="0.6", ls=":", label=change)] * (len(changes) > 0),
            ]
        )
    return sheet.figure


def plot_profiles(
    comparison: xr.Dataset,
    *,
    states: States = None,
    times: Times = None,
    column_width: ColumnWidth = None,
    ax: Target = None,
) -> Figure:
    """Plot the vesicles in each state by their distance from the MTOC.

    The agents are points with error bars of one standard error, and the PDE is lines.

    Parameters
    ----------
    comparison
        A result of `coupling.compare`.
    states
        The name of a state or "total", or several. By default the fullest 25, and the total.
    times
        One or more of the comparison's times, in s. By default up to four, from first to last.
    column_width, ax
        "single", "double" or a width in mm; or else axes or a figure to draw in. See `new_figure`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each state, in vesicles per µm of distance.
    """
    require_kind(comparison, "plot_profiles", "comparison")
    shown, distance = chosen_times(comparison, times), comparison["band_distance"]
    markers = np.resize([*_MARKERS[::-1]], len(shown))[::-1]
    styles = [*zip(shown, markers, np.linspace(1, 0.35, len(shown))[::-1], strict=True)]
    bands = comparison[["pde_band", "pde_band_error", "agent_band", "agent_band_error"]]
    with Sheet(column_width, ax) as sheet:
        for axes, state, look in _panels(sheet, comparison, states):
            for time, marker, alpha in styles:
                own = (bands.sel(time=time, state=state) / BAND_WIDTH).data_vars.values()
                (pde, pde_error, *agents), when = own, time_label(time)
                style: dict[str, Any] = {"color": look.colour, "alpha": alpha}
                line(axes, f"PDE, {when}", distance, pde, pde_error, lw=0.8, **style)
                points(axes, f"agents, {when}", distance, *agents, fmt=marker, mew=0, ms=3, **style)
            axes.set_ylim(bottom=0)
        where = model_of(comparison).cell.filaments.where
        sheet.label(f"distance {where} (µm)", "vesicles / µm")
        keys = [
            Line2D([], [], marker=m, ls="", c="k", alpha=alpha, label=f"agents, {time_label(t)}")
            for t, m, alpha in styles
        ]
        sheet.legend([*keys, Line2D([], [], color="k", lw=0.8, label="PDE")])
    return sheet.figure


def plot_n4(comparison: xr.Dataset, **place: Any) -> Figure:
    """Plot N₄ from the agents, the PDE and the paper's eq. 8, and then the three less the PDE."""
    if "eq8_n4" not in comparison:
        raise InputError("N4 is compared for agents of the paper's short form; see plot_counts")
    bound = comparison.sel(state="membrane")
    colour = looks_of(model_of(comparison))["membrane"].colour
    steps, times = comparison["step_time"].values, comparison["time"].values
    eq8, pde, error = comparison["eq8_n4_curve"], bound["pde_n4_curve"], bound["pde_count_error"]
    with Sheet(**place) as sheet:
        whole, gap = sheet.panels(2, least=2.2)
        line(whole, "eq. 9", steps[[0, -1]], [comparison["eq9_n4"]] * 2, color="0.5", ls=":")
        band(gap, "the PDE's error", times, -error, error, color=colour)
        for axes, at_steps, at_times in ((whole, 0.0, 0.0), (gap, pde, bound["pde_count"])):
            line(axes, "eq. 8", steps, eq8 - at_steps, ls="--", color="0.25")
            line(axes, "PDE", steps, pde - at_steps, color=colour)
            agents = bound["agent_count"] - at_times, bound["agent_count_error"]
            points(axes, "agents", times, *agents, capsize=1.5, label=AGENTS)
        whole.set(xlabel="time (s)", ylabel="N₄ (vesicles on the membrane)", ylim=(0, None))
        gap.set(xlabel="time (s)", ylabel="N₄ less the PDE's (vesicles)")
        whole.legend()
    return sheet.figure
