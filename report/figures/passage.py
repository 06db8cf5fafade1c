"""Figures of first-passage times."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ...model import model_of
from ...model.kinetics import kinetics_of
from ...model.results import mesh_of
from .._symbols import first_modes
from ..drawing.choosing import require_kind
from ..drawing.lettering import literal
from ..drawing.numbers import keep_at, line, points
from ..drawing.painting import as_pixels, element_pixels, paint
from ..drawing.sheet import ColumnWidth, Sheet, Target
from ..drawing.states import columns_for, fullest
from ..drawing.style import PALETTE, add_scale_bar, cell_panels

MAX_MAPS = 9
_LABELS = {"mean_time_map": "mean time (s)", "chance_map": "chance of arriving"}


def has_pde(passage: xr.Dataset) -> bool:
    """Tell whether the PDE has timed the vesicles too, which it does not where they interact."""
    return passage.attrs.get("ways") != "agents"


def has_means(passage: xr.Dataset) -> bool:
    """Tell whether there is a mean time. The agents alone give none while some are under way."""
    return has_pde(passage) or bool(passage["mean_time_by_distance"].notnull().any())


def has_maps(passage: xr.Dataset) -> bool:
    """Tell whether the mean time is known by the place of the start."""
    return has_pde(passage) and bool((passage["mean_time_map"] > 0).any())


def may_miss(passage: xr.Dataset) -> bool:
    """Tell whether there are places on those maps from which not all vesicles arrive."""
    return bool(passage["chance_map"].where(passage["mean_time_map"] > 0).min() < 0.999)


def plot_passage(
    passage: xr.Dataset, *, column_width: ColumnWidth = None, ax: Target = None
) -> Figure:
    """Plot the survival curve of a passage, and its mean time by the place of the start.

    Parameters
    ----------
    passage
        A result of `coupling.passage`.
    column_width, ax
        "single", "double" or a width in mm; or else axes or a figure to draw in. See `new_figure`.

    Returns
    -------
    matplotlib.figure.Figure
        The share that has not arrived against the time in s, and the mean time against the start's
        distance from the MTOC in µm. Agents carry one standard error.
    """
    require_kind(passage, "plot_passage", "passage")
    with Sheet(column_width, ax, "double" if has_means(passage) else "single") as sheet:
        panels = sheet.panels(1 + has_means(passage), least=2.2)
        for axes, draw in zip(panels, (_draw_survival, _draw_means), strict=False):
            draw(axes, passage)
        panels[0].legend()
    return sheet.figure


def _draw_survival(axes: Axes, passage: xr.Dataset) -> None:
    curve = passage["survival"].sel(way="pde" if has_pde(passage) else "agents").values
    to_come = curve - curve[-1]
    shown = passage.isel(time=slice(np.flatnonzero(to_come >= 0.003 * to_come[0])[-1] + 2))
    pde, time = shown.sel(way="pde"), shown["time"].values
    some = np.unique(np.searchsorted(time, np.linspace(0, time[-1], 25)))
    agents = shown.sel(way="agents").isel(time=some)
    if has_pde(passage):
        line(axes, "PDE", time, pde["survival"], pde["survival_error"], color=PALETTE[0])
    points(axes, "agents", agents["time"], agents["survival"], agents["survival_error"])
    axes.set(xlabel="time (s)", ylabel="share that has not arrived")


def _draw_means(axes: Axes, passage: xr.Dataset) -> None:
    place, (pde, agents) = (
        passage["start_distance"],
        passage["mean_time_by_distance"].sel(way=["pde", "agents"]),
    )
    if len(place) == 1:  # all start in one band, around which Matplotlib would crowd its ticks
        place, error = place.round(1), [float(passage["mean_time_error"].sel(way="pde"))]
        points(axes, "PDE", place, pde, error, color=PALETTE[0], fmt="_", ms=10)
    else:
        line(axes, "PDE", place, pde, color=PALETTE[0])
    points(axes, "agents", place, agents, passage["agents_by_distance_error"])
    where = model_of(passage).cell.filaments.where
    axes.set(xlabel=f"start's distance {where} (µm)", ylabel="mean time (s)")


def plot_passage_maps(passage: xr.Dataset, name: str, **place: Any) -> Figure:
    """Map the "mean_time_map" or the "chance_map" by the place and the state of the start."""
    mesh, values = mesh_of(passage), passage[name].values
    has_a_map = np.nan_to_num(passage["mean_time_map"].values).max(axis=1) > 0
    kinetics = kinetics_of(model_of(passage))
    rank = 1 + kinetics.start_shares
    rank[first_modes(kinetics)] += 1  # so that one state's directions crowd out no other state
    modes = fullest(has_a_map * rank, min(MAX_MAPS, has_a_map.sum()))
    norm = Normalize(*np.nanquantile(values[modes], (0.001, 0.999)))
    element, extent = element_pixels(mesh)
    with Sheet(**place) as sheet:
        panels = cell_panels(sheet, mesh.cell, len(modes), columns_for(len(modes)), keys=True)
        for axes, mode in zip(sheet.shown, modes, strict=False):
            pixels = as_pixels(values[mode], element)
            image = paint(axes, mesh.cell, pixels, extent, norm, "viridis")
            keep_at(axes, "PDE", mesh.centroids, {_LABELS[name]: values[mode]})
            axes.set_title("from " + literal(str(passage["mode"].values[mode]), 20))
        (key,) = sheet.keys_below(1)
        key.figure.colorbar(image, cax=key, label=_LABELS[name], orientation="horizontal")
        add_scale_bar(panels[0], mesh.cell)
    return sheet.figure
