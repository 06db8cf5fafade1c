"""The paper's figures, from our ensembles."""

import textwrap
from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import stats

from ...model import model_of
from ...validation.paper.table import is_internal
from .maps import dot_area, draw_vesicles
from .states import add_state_legend
from .style import add_scale_bar, draw_cell, new_figure, time_label

Ensembles = Mapping[str, xr.Dataset]
SYMBOLS = {"mu": "μ", "sigma": "σ"}
_RAYS = 48
_KEY_SIZES = (10, 50, 200)


def plot_cells(ensembles: Ensembles) -> Figure:
    """Draw the paper's two cells to one scale, with a sample of their microtubules."""
    cells = {name: model_of(agents).cell for name, agents in ensembles.items()}
    widths = [np.ptp(cell.membrane[:, 0]) for cell in cells.values()]
    figure = new_figure(10, 3.9)
    for axes, (name, cell) in zip(
        figure.subplots(1, len(cells), width_ratios=widths), cells.items(), strict=True
    ):
        angle = 2 * np.pi * np.arange(_RAYS) / _RAYS
        ends = cell.mtoc + 2 * max(widths) * np.column_stack([np.cos(angle), np.sin(angle)])
        rays = LineCollection([(cell.mtoc, end) for end in ends], colors="#009E73", lw=0.5)
        axes.add_collection(rays, autolim=False)
        rays.set_clip_path(draw_cell(axes, cell))
        axes.set_title(name, fontsize=10)
        add_scale_bar(axes, cell)
    return figure


def plot_patterns(ensembles: Ensembles) -> Figure:
    """Draw the vesicles of the first run of each cell, at each time."""
    figure = new_figure(12, 5.2)
    grid = figure.subplots(len(ensembles), 4, height_ratios=(2.2, 1))
    for row, (name, agents) in zip(grid, ensembles.items(), strict=True):
        model = model_of(agents)
        for axes, time in zip(row, agents["time"].values, strict=True):
            draw_vesicles(axes, agents.isel(replicate=0).sel(time=time), model.cell)
            axes.set_title(f"{name}, {time_label(time)}", fontsize=10)
        add_scale_bar(row[0], model.cell)
    sizes = [
        Line2D(
            [],
            [],
            marker="o",
            ls="",
            color="0.4",
            mew=0,
            ms=dot_area(size, model) ** 0.5,
            label=f"size {size}",
        )
        for size in _KEY_SIZES
    ]
    add_state_legend(figure, model, sizes)
    return figure


def plot_histograms(ensembles: Ensembles) -> Figure:
    """Plot the internal vesicles' sizes in each first run, with a fitted log-normal (eq. 10)."""
    figure = new_figure(11, 4.8)
    grid = figure.subplots(len(ensembles), 4, sharex=True, sharey=True)
    edges, smooth = np.geomspace(0.5, 1000, 23), np.geomspace(0.5, 1000, 200)
    for row, (name, agents) in zip(grid, ensembles.items(), strict=True):
        first = agents.isel(replicate=0)
        for axes, time, size, inside in zip(
            row, first["time"].values, first["size"].values, is_internal(first), strict=True
        ):
            logs = np.log(size[inside])
            fitted = stats.norm.pdf(np.log(smooth), logs.mean(), logs.std())
            axes.hist(np.exp(logs), edges, color="0.75", edgecolor="white", linewidth=0.4)
            axes.plot(smooth, len(logs) * np.log(edges[1] / edges[0]) * fitted, color="#D55E00")
            error = logs.std() / np.sqrt(len(logs))
            fit = f"μ {logs.mean():.2f} ± {error:.2f}\nσ {logs.std():.2f} ± {error / 2**0.5:.2f}"
            axes.text(0.98, 0.97, fit, transform=axes.transAxes, ha="right", va="top", fontsize=8)
            axes.set_xscale("log")
            axes.set_title(f"{name}, {time_label(time)}", fontsize=10)
            axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("size", fontsize=10)
    figure.supylabel("internal vesicles", fontsize=10)
    return figure


def plot_size_table(table: xr.Dataset) -> Figure:
    """The paper's μ and σ over our mean and the band that holds 95% of single runs."""
    chosen, minutes = table.sel(reading=table.attrs["chosen_reading"]), table["time"] / 60
    figure = new_figure(8, 5.4)
    grid = figure.subplots(2, 2, sharex=True, sharey="row")
    for row, (quantity, symbol) in zip(grid, SYMBOLS.items(), strict=True):
        for axes, cell in zip(row, table["cell"].values, strict=True):
            ours = chosen.sel(cell=cell, quantity=quantity)
            axes.fill_between(
                minutes,
                ours["low"],
                ours["high"],
                color="#56B4E9",
                alpha=0.3,
                lw=0,
                label="95% of single runs",
            )
            axes.plot(minutes, ours["mean"], color="#0072B2", label="internal vesicles")
            axes.plot(minutes, ours["all_mean"], "--", color="#D55E00", lw=1, label="all vesicles")
            axes.plot(minutes, ours["paper"], "ko", ms=4, label="the paper")
            axes.spines[["top", "right"]].set_visible(False)
        row[0].set_ylabel(symbol)
    for axes, title in zip(grid[0], ("control (calibrated)", "cdk8 (predicted)"), strict=True):
        axes.set_title(title, fontsize=10)
    grid[0, 0].legend(frameon=False, fontsize=9, loc="lower right")
    figure.supxlabel("time (min)", fontsize=10)
    return figure


def plot_claims(table: xr.Dataset) -> Figure:
    """Plot each claim's measured value beside the one that it is held against."""
    figure = new_figure(11, 5.4)
    for axes, name in zip(figure.subplots(3, 3).flat, table["claim"].values, strict=True):
        claim = table.sel(claim=name)
        values = [float(claim["value"]), float(claim["reference"])]
        colour = "#0072B2" if claim["holds"] else "#D55E00"
        axes.barh([0, 1], values, 0.6, color=[colour, "0.75"])
        axes.errorbar(values[0], 0, xerr=3 * float(claim["error"]), fmt="none", color="k")
        axes.set_yticks([0, 1], ["measured", str(claim["reference_is"].values)], fontsize=8)
        axes.set_title(f"{name}\n{'not ' * (not claim['holds'])}reproduced", fontsize=9)
        axes.set_xlabel(textwrap.fill(str(claim["measure"].values), 48), fontsize=8)
        axes.invert_yaxis()
        axes.spines[["top", "right"]].set_visible(False)
    return figure
