"""The report on first-passage times."""

import textwrap
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ...base.errors import InputError
from ...base.names import printable
from ...model import model_of
from ...model.kinetics import kinetics_of
from ...model.results import mesh_of
from ...validation.suite.checks import Curve, Plot
from .._symbols import first_modes
from .._text_table import TextTable, both_ways
from ..figures.lettering import literal, use_fonts_for
from ..figures.maps import element_pixels, paint
from ..figures.plots import draw
from ..figures.states import fullest, grid_for
from ..figures.style import add_scale_bar, new_figure, panel_height
from ..summaries import describe
from ._motion_section import add_motion
from ._scheme_section import add_scheme
from .html import Page

_ROWS = {
    "chance": "chance of arriving",
    "mean_time": "mean time of those that do (s)",
    "deviation": "its standard deviation (s)",
}
_MAX_MAPS = 9


def _rows(passage: xr.Dataset) -> dict[str, str]:
    capped = {"capped_mean": f"mean of all, each at most {passage.attrs['until']:.4g} s"}
    chance = passage["chance"] if _has_pde(passage) else passage["chance"].sel(way="agents")
    return _ROWS | (capped if chance.isnull().any() else {})


def _has_pde(passage: xr.Dataset) -> bool:
    """Vesicles that interact are timed by the agents alone."""
    return passage.attrs.get("ways") != "agents"


def _has_means(passage: xr.Dataset) -> bool:
    """The agents alone give no mean time while some are under way."""
    return _has_pde(passage) or bool(passage["mean_time_by_distance"].notnull().any())


def _table(passage: xr.Dataset) -> TextTable:
    table = both_ways(passage, _rows(passage))
    if _has_pde(passage):
        return table
    return TextTable(table.header[::2], [row[::2] for row in table.rows])


def _fates(passage: xr.Dataset) -> str:
    arrived, lost, trapped, under_way = passage["agents_by_fate"].values.tolist()
    return (
        f"Of {passage.sizes['agent']:,} agents, {arrived:,} arrived, {lost:,} left the cell first, "
        f"{trapped:,} ended in a state that does not lead there, and {under_way:,} had not arrived "
        f"after {passage.attrs['until']:.4g} s."
    )


def _title(passage: xr.Dataset) -> str:
    start = passage.attrs["from_state"]
    return printable(f"First passage{f' from {start}' * bool(start)} to {passage.attrs['to']}")


def passage_summary(passage: xr.Dataset) -> str:
    """Return the passage times by both ways, and the verdict, as text for a terminal."""
    return "\n\n".join(
        [
            textwrap.fill(describe(passage), 88),
            f"{_title(passage)}\n{_table(passage).whole()}",
            textwrap.fill(f"{_fates(passage)} {passage.attrs['explanation']}", 88),
            f"Verdict: {passage.attrs['verdict']}",
        ]
    )


def plot_passage(passage: xr.Dataset) -> Figure:
    """Plot the survival curve of a passage, and its mean time by the place of the start.

    Parameters
    ----------
    passage
        A result of `coupling.passage`.

    Returns
    -------
    matplotlib.figure.Figure
        The share that has not arrived against the time in s, and the mean time against the start's
        distance from the MTOC in µm. Agents carry one standard error.
    """
    if passage.attrs.get("kind") != "passage":
        raise InputError("plot_passage takes a result of coupling.passage")
    curve = passage["survival"].sel(way="pde" if _has_pde(passage) else "agents").values
    to_come = curve - curve[-1]
    shown = passage.isel(time=slice(np.flatnonzero(to_come >= 0.003 * to_come[0])[-1] + 2))
    pde, time = shown.sel(way="pde"), shown["time"].values
    points = np.unique(np.searchsorted(time, np.linspace(0, time[-1], 25)))
    agents, place = shown.sel(way="agents").isel(time=points), shown["start_distance"]
    survival = [
        Curve("PDE", time, pde["survival"], None, 0),
        Curve("agents", agents["time"], agents["survival"], agents["survival_error"], 6),
    ]
    error = None
    if len(place) == 1:  # all start in one band, around which Matplotlib would crowd its ticks
        place, error = place.round(1), [float(pde["mean_time_error"])]
    means = [
        Curve("PDE", place, pde["mean_time_by_distance"], error, 0),
        Curve(
            "agents", place, agents["mean_time_by_distance"], shown["agents_by_distance_error"], 6
        ),
    ]
    plots = [
        Plot("time (s)", "share that has not arrived", survival),
        Plot("start's distance from the MTOC (µm)", "mean time (s)", means),
    ]
    return draw(plots if _has_means(passage) else plots[:1])


def _plot_maps(passage: xr.Dataset, name: str, label: str) -> Figure:
    mesh, values = mesh_of(passage), passage[name].values
    has_a_map = np.nan_to_num(passage["mean_time_map"].values).max(axis=1) > 0
    kinetics = kinetics_of(model_of(passage))
    rank = 1 + kinetics.start_shares
    rank[first_modes(kinetics)] += 1  # so that one state's directions crowd out no other state
    modes = fullest(has_a_map * rank, min(_MAX_MAPS, has_a_map.sum()))
    (rows, columns), (element, extent) = grid_for(len(modes)), element_pixels(mesh)
    figure = new_figure(3 * columns + 1, rows * (panel_height(mesh.cell, 3) + 0.5) + 0.3)
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    norm = Normalize(*np.nanquantile(values[modes], (0.001, 0.999)))
    names = passage["mode"].values[modes].tolist()
    for axes, mode, title in zip(grid, modes, names, strict=False):
        pixels = np.where(element >= 0, values[mode, element], np.nan)
        image = paint(axes, mesh.cell, pixels, extent, norm, "viridis")
        axes.set_title(f"from {literal(title, 24)}", fontsize=10)
    for axes in grid[len(modes) :]:
        axes.set_visible(False)
    figure.colorbar(image, ax=grid.tolist(), label=label, shrink=0.85)
    add_scale_bar(grid[0], mesh.cell)
    use_fonts_for(figure, names)
    return figure


def write_passage(passage: xr.Dataset, folder: Path) -> None:
    """Write the page on a passage into `folder`."""
    page, verdict = Page(_title(passage), folder), passage.attrs["verdict"]
    page.paragraph(
        f"{describe(passage)}. The clock starts at t = 0, and vesicles that a source supplies "
        "later are not timed. Agents carry one standard error"
        + (", the PDE its discretisation error." if _has_pde(passage) else ", over replicates.")
    )
    page.banner(
        verdict,
        verdict if _has_pde(passage) else f"{verdict}: the agents alone",
        passage.attrs["explanation"],
    )
    page.table(_table(passage))
    page.paragraph(_fates(passage))
    page.figure(
        "survival",
        lambda: plot_passage(passage),
        "The share of all vesicles that has not arrived, with any that never will."
        + " Right: the mean time of those that arrive, by where they started."
        * _has_means(passage),
    )
    if _has_pde(passage) and (passage["mean_time_map"] > 0).any():
        page.heading("By starting place")
        page.figure(
            "mean_time",
            lambda: _plot_maps(passage, "mean_time_map", "mean time (s)"),
            "The mean time from each place and state, by the backward equation. From a blank place "
            f"no vesicle arrives. At most {_MAX_MAPS} states are drawn; passage.nc has all, and "
            "the walls too.",
        )
        if passage["chance_map"].where(passage["mean_time_map"] > 0).min() < 0.999:
            page.figure(
                "chance",
                lambda: _plot_maps(passage, "chance_map", "chance of arriving"),
                "The chance of arriving before the vesicle is lost or trapped.",
            )
    add_motion(page, model_of(passage))
    add_scheme(page, model_of(passage))
    page.save()
