"""Figures of a fit to measured patterns."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator
from scipy.interpolate import PchipInterpolator

from ...geometry.cell import Cell
from ...patterns.fitting.result import by_likelihood
from .lettering import literal, use_fonts_for
from .style import INK, PALETTE, add_scale_bar, draw_cell, new_figure, panel_height

_SYMBOLS = {"omega_1": "Ω₁", "omega_2": "Ω₂", "omega_f": "Ω_F", "omega_5": "Ω₅", "count": "N(0)"}
_SYMBOLS["omega_1/omega_2"] = "Ω₁/Ω₂"
_MAX_CELLS = 6


def plot_profiles(fit: xr.Dataset) -> Figure:
    """Plot each parameter's profile, with its interval."""
    columns = min(fit.sizes["parameter"], 3)
    rows = math.ceil(fit.sizes["parameter"] / columns)
    figure = new_figure(3.5 * columns, max(2.6 * rows, 3.0))
    for k, name in enumerate(fit["parameter"].values):
        axes, own = figure.add_subplot(rows, columns, k + 1), fit.sel(parameter=name)
        rise = float(own["allowed_rise"])
        sign = float(np.sign(own["estimate"]))  # a logarithmic axis holds the magnitude
        shown, values = sign * own["searched"].values, sign * own["profile_value"].values
        ends = sign * np.clip([own["low"], own["high"]], *own["searched"].values)
        axes.axvspan(*ends, color=PALETTE[5], alpha=0.25, lw=0)
        axes.axhline(rise, color="0.4", ls=":", lw=1)
        if by_likelihood(fit):
            _through_points(axes, values, own["profile"].values, abs(float(own["estimate"])))
            wider = np.max(ends) / np.min(ends)
            shown = np.clip(np.sort(ends) * (wider**-0.3, wider**0.3), *np.sort(shown))
            shown = (shown * (0.999, 1.001))[:: int(sign)]
        else:
            axes.plot(values, own["profile"], color=PALETTE[0])
        axes.plot(sign * own["estimate"], 0, "ko", ms=4, clip_on=False)
        label = _SYMBOLS.get(name) or "\n/ ".join(literal(part, 40) for part in name.split("/", 1))
        axes.set(xscale="log", xlabel=label, xlim=shown)
        axes.set_ylim(0, (2 if by_likelihood(fit) else 4) * rise)
        if shown.max() < 6 * shown.min():
            axes.xaxis.set(major_locator=MaxNLocator(4), minor_locator=NullLocator())
        elif shown.max() < 50 * shown.min():
            axes.xaxis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0)))
        axes.xaxis.set_major_formatter("−" * (sign < 0) + "{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
    height = (
        "2 × fall of the log-likelihood" if by_likelihood(fit) else "divergence above its least"
    )
    figure.supylabel(height, fontsize=10)
    use_fonts_for(figure, fit["parameter"].values)
    return figure


def _through_points(axes: Axes, values: np.ndarray, falls: np.ndarray, best: float) -> None:
    """The signed root of a profile is nearly straight, so that is what is interpolated."""
    values, first = np.unique(values[np.isfinite(values)], return_index=True)
    falls = falls[first].clip(0)
    axes.plot(values, falls, "o", color=PALETTE[0], ms=3)
    if len(values) > 1:
        root = PchipInterpolator(np.log(values), np.sign(values - best) * np.sqrt(falls))
        between = np.geomspace(values[0], values[-1], 200)
        axes.plot(between, root(np.log(between)) ** 2, color=PALETTE[0])


def plot_cells(sides: dict[str, xr.Dataset], cells: Sequence[Cell]) -> Figure:
    """Draw some measured patterns, each above a simulated one. `cells` is by measured pattern."""
    chosen = np.unique(np.linspace(0, len(cells) - 1, _MAX_CELLS).round().astype(int)).tolist()
    width = 2.0 if len(chosen) > 2 else 3.0
    height = max(panel_height(cells[k], width) for k in chosen)
    figure = new_figure(width * len(chosen) + 0.5, 2 * height + 0.5)
    grid = figure.subplots(2, len(chosen), squeeze=False)
    for row, (side, found), colour in zip(grid, sides.items(), PALETTE, strict=False):
        for k, axes in zip(chosen, row, strict=True):
            own = found.isel(vesicle=found["of_pattern"].values == k)
            draw_cell(axes, cells[k])
            area = 7 * np.exp(own["size"].fillna(0)).clip(max=20)
            area *= min(1, 500 / max(own.sizes["vesicle"], 1))
            axes.scatter(own["x"], own["y"], s=area, c=colour, alpha=0.8, linewidths=0, zorder=3)
        row[0].set_ylabel(side)
    for k, (top, bottom) in zip(chosen, grid.T, strict=True):
        top.set_title(literal(sides["measured"]["label"].values[k]), fontsize=9)
        add_scale_bar(bottom, cells[k])
    return figure


def plot_left_out(comparison: xr.Dataset) -> Figure:
    """Plot how well each scheme predicts each cell that was left out of its fit."""
    names = comparison["scheme"].values
    figure = new_figure(6, 1.2 + 0.5 * len(names))
    axes, rows = figure.subplots(), np.arange(len(names))
    axes.axvline(0, color="0.4", ls=":", lw=1)
    axes.plot(comparison["cell_gain"].values, rows, "o-", color="0.75", ms=3, lw=0.6)
    axes.errorbar(comparison["gain"], rows, xerr=comparison["gain_error"], fmt="o", color=INK)
    axes.set_yticks(rows, [literal(name, 30) for name in names])
    axes.set(xlabel="gain over an even spread, in nats a vesicle", ylim=(len(names) - 0.6, -0.4))
    axes.spines[["top", "right"]].set_visible(False)
    use_fonts_for(figure, names)
    return figure
