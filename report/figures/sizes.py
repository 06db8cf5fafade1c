"""Figures for fusion and fission: number, sizes and mass."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...base.errors import InputError
from ...model import model_of
from ..drawing.choosing import Times, chosen_times, require_kind
from ..drawing.lettering import letters_within
from ..drawing.numbers import line, points
from ..drawing.sheet import ColumnWidth, Sheet, Target
from ..drawing.style import MAX_PANELS, PALETTE, time_label
from ..summaries import has_internal_sizes

_PDE = PALETTE[5]


def _both(result: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    return result[name], result[f"{name}_error"]


def _internal(axes: Axes, total: xr.Dataset, name: str) -> None:
    curve, agents = total[f"pde_internal_{name}_curve"], _both(total, f"agent_internal_{name}")
    line(axes, "PDE, internal", total["step_time"], curve, ls="--", color=PALETTE[3])
    points(axes, "agents, internal", total["time"], *agents, fmt="^", color=PALETTE[3], ms=3)


def plot_growth(comparison: xr.Dataset, **place: Any) -> Figure:
    """Plot the number of vesicles, and the mean μ and deviation σ of ln size, through time."""
    total, times = comparison.sel(state="total"), comparison["time"].values
    quantities = (
        ("count", "number", "vesicles"),
        ("mu", "mu", "μ, mean of ln size"),
        ("sigma", "sigma", "σ, deviation of ln size"),
    )
    with Sheet(**place) as sheet:
        panels = sheet.panels(3, least=1.9)
        for axes, (name, curve, label) in zip(panels, quantities, strict=True):
            line(axes, "PDE", total["step_time"], total[f"pde_{curve}_curve"], color=_PDE)
            points(axes, "agents", times, *_both(total, f"agent_{name}"))
            axes.set(xlabel="time (s)", ylabel=label)
            if name != "count" and has_internal_sizes(comparison):
                _internal(axes, total, name)
        if "crowded_number" in total:
            style: dict[str, Any] = {"fmt": "s", "color": "0.4", "mfc": "none", "ms": 4}
            points(
                panels[0], "10 × the agents, ÷ 10", times, *_both(total, "crowded_number"), **style
            )
        sheet.legend_of(sheet.shown)
    return sheet.figure


def plot_sizes(
    comparison: xr.Dataset,
    *,
    times: Times = None,
    column_width: ColumnWidth = None,
    ax: Target = None,
) -> Figure:
    """Plot the size distribution and where the mass is, for the agents and the PDE.

    Parameters
    ----------
    comparison
        A result of `coupling.compare`, with fusion or fission on in both sides.
    times
        One or more of the comparison's times, in s. By default up to four, from first to last.
    column_width, ax
        "single", "double" or a width in mm; or else axes or a figure to draw in. See `new_figure`.

    Returns
    -------
    matplotlib.figure.Figure
        For each time, a panel of vesicles per unit of ln size; and then for each time, one of the
        mass per µm of distance from the MTOC. Mass is summed size, and has the unit of the sizes.
    """
    require_kind(comparison, "plot_sizes", "comparison")
    if "size_class" not in comparison.coords:
        raise InputError("sizes are compared only when both sides have fusion or fission on")
    total = comparison.sel(state="total").sel(size_class=comparison["size_class"] > 0)
    sizes, where = total["size_class"].values, model_of(comparison).cell.filaments.where
    rows: tuple[tuple[str, Any, float, str, str], ...] = (
        ("size_count", sizes, np.log(sizes[1] / sizes[0]), "size", "vesicles / unit of ln size"),
        ("band_mass", total["band_distance"], 1.0, f"distance {where} (µm)", "mass / µm"),
    )
    with Sheet(column_width, ax) as sheet:
        shown = chosen_times(comparison, times, (len(sheet.given) + 1) // 2 or MAX_PANELS)
        panels = sheet.panels(2 * len(shown), columns=max(len(shown), 2), least=1.55)
        for row, (name, x, per, x_label, y_label) in zip(
            np.reshape(np.array(panels), (2, -1)), rows, strict=True
        ):
            for k, (axes, time) in enumerate(zip(row, shown, strict=True)):
                pde, agents = (
                    [values / per for values in _both(total.sel(time=time), f"{side}_{name}")]
                    for side in ("pde", "agent")
                )
                if k and axes in sheet.shown:
                    axes.sharey(row[0])
                line(axes, "PDE", x, *pde, color=_PDE)
                points(axes, "agents", x, *agents, ms=2)
                axes.set_title(time_label(time))
                axes.set(xscale="log" if name == "size_count" else "linear")
                axes.set(
                    xlabel=textwrap.fill(x_label, letters_within(sheet.panel_width - 0.5)),
                    ylabel=y_label,
                )
        sheet.legend_of(panels[:1])
    return sheet.figure
