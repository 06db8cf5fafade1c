"""Figures of vesicles that interact: their fields, and how they lie to each other."""

import math

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from ...model.results import mesh_of
from .lettering import literal, use_fonts_for
from .maps import element_pixels, paint
from .states import fullest, grid_for
from .style import PALETTE, add_scale_bar, new_figure, panel_height, some_times, time_label

MAX_PAIRS = 12
_PIXELS = 300


def plot_fields(continuum: xr.Dataset, agents: xr.Dataset) -> Figure:
    """Map each field: the PDE's, beside the agents' mean and first cell if they have fields.

    The agents keep their fields at the last time only. Without them, a few times are drawn.
    """
    mesh, names = mesh_of(continuum), continuum["field"].values.tolist()
    element, extent = element_pixels(mesh, _PIXELS)
    times = continuum["time"].values
    has_agents = "field_value" in agents
    if has_agents:
        times = times[[np.abs(times - float(agents["field_time"])).argmin()]]
    rows = []
    for name in names:
        solved = continuum["field_value"].sel(field=name)
        maps = {
            f"PDE, {time_label(t)}": np.where(
                element >= 0, solved.sel(time=t).values[element], np.nan
            )
            for t in some_times(times)
        }
        if has_agents and name in agents["field"].values:
            maps |= _of_agents(agents.sel(field=name), element >= 0, extent)
        rows.append(maps)
    columns = max(map(len, rows))
    figure = new_figure(2.8 * columns + 1.2, len(rows) * (panel_height(mesh.cell, 2.8) + 0.4))
    grid = figure.subplots(len(rows), columns, squeeze=False)
    for name, maps, row in zip(names, rows, grid, strict=True):
        norm = _scale(np.array([*maps.values()]))
        for axes, (title, pixels) in zip(row, maps.items(), strict=False):
            image = paint(axes, mesh.cell, pixels, extent, norm, "viridis")
            axes.set_title(title, fontsize=10)
        for axes in row[len(maps) :]:
            axes.set_axis_off()
        figure.colorbar(image, ax=row.tolist(), label=literal(name, 24), shrink=0.85)
    add_scale_bar(grid[-1, 0], mesh.cell)
    use_fonts_for(figure, names)
    return figure


def _of_agents(agents: xr.Dataset, inside: np.ndarray, extent: np.ndarray) -> dict[str, np.ndarray]:
    """One field's pictures by their titles, interpolated between its nodes."""
    steps = (np.arange(len(inside)) + 0.5) / len(inside)
    grid = np.meshgrid(*(low + steps * (high - low) for low, high in extent.T))
    points, nodes = np.stack(grid, axis=-1)[inside], agents["field_node_xy"].values
    by_cell, when = agents["field_value"].values, time_label(float(agents["field_time"]))
    shown = (
        {f"mean of {len(by_cell):,} cells, {when}": by_cell.mean(axis=0)}
        if by_cell[1:].size
        else {}
    )
    shown[f"one cell, {when}"] = by_cell[0]
    values = np.column_stack([*shown.values()])
    found = values[KDTree(nodes).query(points)[1]]
    try:
        between = LinearNDInterpolator(nodes, values)(points)
        found = np.where(np.isnan(between), found, between)
    except QhullError:  # the nodes lie on one line, as they may in an axon
        pass
    pictures = np.full((len(shown), *inside.shape), np.nan)
    pictures[:, inside] = found.T
    return dict(zip(shown, pictures, strict=True))


def _scale(values: np.ndarray) -> Normalize:
    """From 0, if the field has one sign, so that rounding in an even field does not show."""
    low, high = np.nanmin(values, initial=0), np.nanmax(values, initial=0)
    return Normalize(low, high if high > low else 1.0)


def plot_field_means(comparison: xr.Dataset) -> Figure:
    """Plot each field's mean over the cytosol through time, and the agents' less the PDE's."""
    names, times = comparison["field"].values.tolist(), comparison["time"].values
    figure = new_figure(9, 2.3 * len(names) + 0.5)
    for name, (whole, gap) in zip(
        names, figure.subplots(len(names), 2, squeeze=False), strict=True
    ):
        agents, error, pde, pde_error = (
            comparison[f"{side}_field_mean{end}"].sel(field=name).values
            for side in ("agent", "pde")
            for end in ("", "_error")
        )
        for axes, base in ((whole, 0.0), (gap, pde)):
            axes.errorbar(times, pde - base, pde_error, fmt="s", c=PALETTE[0], ms=7, mfc="none")
            axes.errorbar(times, agents - base, error, fmt="o", color="k", ms=3.5, lw=1, capsize=2)
            axes.spines[["top", "right"]].set_visible(False)
        whole.set_ylabel(f"mean of {literal(name, 20)}")
        gap.set_ylabel("difference from the PDE")
    figure.supxlabel("time (s)", fontsize=10)
    keys = [
        Line2D([], [], marker="o", ms=3.5, ls="", color="k", label="agents ± standard error"),
        Line2D([], [], marker="s", mfc="none", ls="", c=PALETTE[0], label="PDE ± its error"),
    ]
    figure.legend(handles=keys, loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    use_fonts_for(figure, names)
    return figure


def has_pair_correlation(comparison: xr.Dataset) -> bool:
    """Tell whether there were enough pairs for any point of it."""
    return "pair_correlation" in comparison and bool(comparison["pair_correlation"].notnull().any())


def plot_pair_correlation(comparison: xr.Dataset) -> Figure:
    """Plot the pair correlation against the distance, for the pairs that lie furthest from 1."""
    value, error = comparison["pair_correlation"], comparison["pair_correlation_error"]
    known = np.flatnonzero(value.notnull().any(["time", "separation"]).values)
    beyond_noise = (abs(value - 1) - 2 * error).fillna(-math.inf).max(["time", "separation"])
    shown = known[fullest(beyond_noise.values[known], MAX_PAIRS)]
    times = some_times(value["time"].values[value.notnull().any(["pair", "separation"]).values])
    rows, columns = grid_for(len(shown))
    figure = new_figure(max(min(3.5 * columns, 12), 6.5), max(2.6 * rows, 3.2) + 0.4)
    for k, pair in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, k)
        axes.axhline(1, color="0.4", ls="--", lw=1, label="the mean field")
        for time, colour, marker in zip(times, PALETTE, "os^v", strict=False):
            y, bar = (own.isel(pair=pair).sel(time=time).values for own in (value, error))
            style: dict = {
                "color": colour,
                "ms": 3,
                "lw": 1,
                "label": f"agents, {time_label(time)}",
            }
            axes.errorbar(value["separation"], y, bar, fmt=f"{marker}-", **style)
        low, high = axes.get_ylim()
        axes.set(xlim=(0, None), ylim=(max(min(low, 0.9), 0), max(high, 1.1)))
        axes.set_title(literal(str(value["pair"].values[pair]), 32), fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("distance between two vesicles (µm)", fontsize=10)
    figure.supylabel("pair correlation", fontsize=10)
    keys, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(keys, labels, loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    use_fonts_for(figure, value["pair"].values.tolist())
    return figure
