"""Figures of vesicles that interact: their fields, and how they lie to each other."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from ...model.results import mesh_of
from ..drawing.lettering import literal
from ..drawing.numbers import keep_picture, points
from ..drawing.painting import as_pixels, element_pixels, paint
from ..drawing.sheet import Sheet
from ..drawing.states import columns_for, fullest
from ..drawing.style import PALETTE, add_scale_bar, panel_height, some_times, time_label

MAX_PAIRS = 12
_PIXELS = 300


def plot_fields(continuum: xr.Dataset, agents: xr.Dataset, **place: Any) -> Figure:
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
            f"PDE, {time_label(t)}": as_pixels(solved.sel(time=t).values, element)
            for t in some_times(times)
        }
        if has_agents and name in agents["field"].values:
            maps |= _of_agents(agents.sel(field=name), element >= 0, extent)
        rows.append(maps)
    columns = max(map(len, rows))
    with Sheet(**place) as sheet:
        panels = sheet.panels(
            len(rows) * columns,
            columns=columns,
            least=1.4,
            height=lambda width: panel_height(mesh.cell, min(width - 0.35, 3)) + 0.45,
        )
        for k, (name, maps) in enumerate(zip(names, rows, strict=True)):
            row, label = panels[k * columns : (k + 1) * columns], literal(name, 24)
            norm = _scale(np.array([*maps.values()]))
            for axes, (title, pixels) in zip(row, maps.items(), strict=False):
                paint(axes, mesh.cell, pixels, extent, norm, "viridis")
                keep_picture(axes, name, extent, {"concentration": pixels})
                axes.set_title(title.replace("cells, ", "cells,\n"))
            for axes in row[len(maps) :]:
                axes.set_visible(False)
            for last in [axes for axes in row[: len(maps)] if axes in sheet.shown][-1:]:
                key = last.inset_axes((1.04, 0.1, 0.04, 0.8))
                last.figure.colorbar(last.images[0], cax=key, label=label)
        add_scale_bar(panels[0], mesh.cell)
    return sheet.figure


def _of_agents(agents: xr.Dataset, inside: np.ndarray, extent: np.ndarray) -> dict[str, np.ndarray]:
    """One field's pictures by their titles, interpolated between its nodes."""
    steps = (np.arange(len(inside)) + 0.5) / len(inside)
    grid = np.meshgrid(*(low + steps * (high - low) for low, high in extent.T))
    places, nodes = np.stack(grid, axis=-1)[inside], agents["field_node_xy"].values
    by_cell, when = agents["field_value"].values, time_label(float(agents["field_time"]))
    shown = (
        {f"mean of {len(by_cell):,} cells, {when}": by_cell.mean(axis=0)}
        if by_cell[1:].size
        else {}
    )
    shown[f"one cell, {when}"] = by_cell[0]
    values = np.column_stack([*shown.values()])
    found = values[KDTree(nodes).query(places)[1]]
    try:
        between = LinearNDInterpolator(nodes, values)(places)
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


def plot_field_means(comparison: xr.Dataset, **place: Any) -> Figure:
    """Plot each field's mean over the cytosol through time, and the agents' less the PDE's."""
    names, times = comparison["field"].values.tolist(), comparison["time"].values
    of_the_pde: dict[str, Any] = {"fmt": "s", "color": PALETTE[0], "ms": 5, "mfc": "none"}
    with Sheet(**place) as sheet:
        panels = sheet.panels(2 * len(names), columns=2, least=2.2, height=lambda _: 1.7)
        for name, whole, gap in zip(names, panels[::2], panels[1::2], strict=True):
            agents, error, pde, pde_error = (
                comparison[f"{side}_field_mean{end}"].sel(field=name).values
                for side in ("agent", "pde")
                for end in ("", "_error")
            )
            for axes, base in ((whole, 0.0), (gap, pde)):
                points(axes, "PDE ± its error", times, pde - base, pde_error, **of_the_pde)
                points(axes, "agents ± standard error", times, agents - base, error, capsize=1.5)
            whole.set(xlabel="time (s)", ylabel=f"mean of {literal(name, 20)}")
            gap.set(xlabel="time (s)", ylabel="that mean less the PDE's")
        sheet.legend_of(panels[:1])
    return sheet.figure


def has_pair_correlation(comparison: xr.Dataset) -> bool:
    """Tell whether there were enough pairs for any point of it."""
    return "pair_correlation" in comparison and bool(comparison["pair_correlation"].notnull().any())


def plot_pair_correlation(comparison: xr.Dataset, **place: Any) -> Figure:
    """Plot the pair correlation against the distance, for the pairs that lie furthest from 1."""
    value, error = comparison["pair_correlation"], comparison["pair_correlation_error"]
    known = np.flatnonzero(value.notnull().any(["time", "separation"]).values)
    beyond_noise = (abs(value - 1) - 2 * error).fillna(-math.inf).max(["time", "separation"])
    shown = known[fullest(beyond_noise.values[known], MAX_PAIRS)]
    times = some_times(value["time"].values[value.notnull().any(["pair", "separation"]).values])
    with Sheet(usual="double" if shown[1:].size else "single", **place) as sheet:
        panels = sheet.panels(len(shown), columns=columns_for(len(shown)))
        for axes, pair in zip(panels, shown, strict=True):
            axes.axhline(1, color="0.4", ls="--", label="the mean field")
            for time, colour, marker in zip(times, PALETTE, "os^v", strict=False):
                y, bar = (own.isel(pair=pair).sel(time=time).values for own in (value, error))
                series = f"agents, {time_label(time)}"
                points(axes, series, value["separation"], y, bar, fmt=f"{marker}-", color=colour)
            low, high = axes.get_ylim()
            axes.set(xlim=(0, None), ylim=(max(min(low, 0.9), 0), max(high, 1.1)))
            axes.set_title(literal(str(value["pair"].values[pair]), 22))
        sheet.label("distance apart (µm)", "pair correlation")
        sheet.legend_of(panels[:1])
    return sheet.figure
