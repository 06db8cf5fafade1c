"""The report of a fit to measured patterns."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ...geometry.cell import Cell
from ...model import model_of
from ...model.kinetics import kinetics_of
from ...model.settings import OMEGAS
from ...patterns.fitting.result import side_of
from .._text_table import TextTable
from ..figures.lettering import literal, use_fonts_for
from ..figures.style import add_scale_bar, draw_cell, new_figure, panel_height
from .features import divergence_table, means_table, placed_table, plot_features
from .html import Page

_SYMBOLS = {"omega_1": "Ω₁", "omega_2": "Ω₂", "omega_f": "Ω_F", "omega_5": "Ω₅", "count": "N(0)"}
_SYMBOLS["omega_1/omega_2"] = "Ω₁/Ω₂"
_MAX_CELLS = 6


def _each(fit: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    return [(name, fit.sel(parameter=name)) for name in fit["parameter"].values]


def _fits_omegas(fit: xr.Dataset) -> bool:
    return any(name in OMEGAS for name in fit["parameter"].values)


def _status(low: float, high: float) -> str:
    """An end at 0 or at infinity is open, for a negative number such as a speed too."""
    has_low, has_high = (0 < abs(end) < math.inf for end in (low, high))
    if has_low and has_high:
        return "determined"
    if has_low or has_high:
        return "only a lower bound" if has_low else "only an upper bound"
    return "not determined"


def estimates_table(fit: xr.Dataset) -> TextTable:
    """Tabulate each fitted parameter with its 95% interval and the range searched."""
    rows = []
    for name, own in _each(fit):
        estimate, low, high = (float(own[key]) for key in ("estimate", "low", "high"))
        style = ".0f" if name == "count" else ".3g"
        interval = f"{low:{style}} to {high:{style}}".replace("inf", "∞")
        searched = " to ".join(f"{end:.3g}" for end in own["searched"].values)
        rows.append([name, f"{estimate:{style}}", interval, _status(low, high), searched])
    return TextTable(["parameter", "best", "95% interval", "from these data", "searched"], rows)


def _setting(fit: xr.Dataset) -> str:
    model, cells = model_of(fit), fit.sizes["measured_pattern"]
    count = "fitted" if "count" in fit["parameter"] else f"{model.vesicles.count:,}"
    reading = f"Ω in the {model.reduced.reading} reading, " * _fits_omegas(fit)
    return (
        f"{fit.sizes['measured_vesicle']:,} vesicles in {cells} cell{'s' * (cells != 1)}, taken as "
        f"{fit.attrs['visible']} vesicles at {model.run.times[-1]:g} s. Starting count {count}, "
        f"fusion {'on' if model.fusion.fuses else 'off'}, {reading}seed {model.run.seed}."
    )


def _quality(fit: xr.Dataset) -> str:
    attrs = fit.attrs
    words = f"Simulated data sets fit at least this badly with p = {attrs['p_pooled']:.2g}"
    if math.isfinite(attrs["p_between_cells"]):
        words += f", and their cells differ this much with p = {attrs['p_between_cells']:.2g}"
    words += "."
    if attrs["widened"]:
        words += " The intervals are widened for the scatter between cells."
    if attrs["quality"] == "poor":
        fitted = "Ω" if _fits_omegas(fit) else "numbers"
        words += (
            f" The model does not describe these data, so do not read its {fitted} as their rates."
        )
    measured, simulated = (float(fit[f"{side}_count"].mean()) for side in ("measured", "simulated"))
    if "count" not in fit["parameter"] and not 2 / 3 * simulated < measured < 1.5 * simulated:
        words += f" The cells have {measured:.0f} vesicles, the model {simulated:.0f}: "
        if kinetics_of(model_of(fit)).sources:
            words += "set or fit the starting count, or a source's rate."
        else:
            words += "set the starting count, or fit it with --count fit."
    if open_ := fit["parameter"].values[~fit["determined"].values].tolist():
        words += f" The data cannot determine {', '.join(open_)}."
    return words


def fit_summary(fit: xr.Dataset) -> str:
    """Return a fit's estimates, divergence and quality as text for a terminal."""
    return "\n\n".join(
        [
            textwrap.fill(f"{_setting(fit)} {fit.attrs['notes']}", 88),
            str(estimates_table(fit)),
            f"At the best fit\n{divergence_table(fit)}",
            textwrap.fill(_quality(fit), 88),
            f"Fit: {fit.attrs['quality']}",
        ]
    )


def _plot_profiles(fit: xr.Dataset) -> Figure:
    columns = min(fit.sizes["parameter"], 3)
    rows = math.ceil(fit.sizes["parameter"] / columns)
    figure = new_figure(3.5 * columns, 2.6 * rows)
    for k, (name, own) in enumerate(_each(fit)):
        axes, rise = figure.add_subplot(rows, columns, k + 1), float(own["allowed_rise"])
        sign = float(np.sign(own["estimate"]))  # a logarithmic axis holds the magnitude
        searched = sign * own["searched"].values
        ends = sign * np.clip([own["low"], own["high"]], *own["searched"].values)
        axes.axvspan(*ends, color="#56B4E9", alpha=0.25, lw=0)
        axes.axhline(rise, color="0.4", ls=":", lw=1)
        axes.plot(sign * own["profile_value"], own["profile"], color="#0072B2")
        axes.plot(sign * own["estimate"], 0, "ko", ms=4, clip_on=False)
        label = _SYMBOLS.get(name) or literal(name, 40)
        axes.set(xscale="log", xlabel=label, ylim=(0, 4 * rise), xlim=searched)
        if searched.max() < 50 * searched.min():
            axes.xaxis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0)))
        axes.xaxis.set_major_formatter("−" * (sign < 0) + "{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
    figure.supylabel("divergence above its least", fontsize=10)
    use_fonts_for(figure, fit["parameter"].values)
    return figure


def _plot_cells(sides: dict[str, xr.Dataset], cells: Sequence[Cell]) -> Figure:
    cells = cells[:_MAX_CELLS]
    height = max(panel_height(cell, 2.0) for cell in cells)
    figure = new_figure(2.0 * len(cells) + 0.5, 2 * height + 0.5)
    grid = figure.subplots(2, len(cells), squeeze=False)
    for row, (side, found), colour in zip(grid, sides.items(), ("#0072B2", "#E69F00"), strict=True):
        for k, (axes, cell) in enumerate(zip(row, cells, strict=True)):
            own = found.isel(vesicle=found["of_pattern"].values == k)
            draw_cell(axes, cell)
            area = 7 * np.exp(own["size"].fillna(0)).clip(max=20)
            axes.scatter(own["x"], own["y"], s=area, c=colour, alpha=0.8, linewidths=0, zorder=3)
        row[0].set_ylabel(side)
    for (top, bottom), cell, label in zip(
        grid.T, cells, sides["measured"]["label"].values, strict=False
    ):
        top.set_title(literal(label), fontsize=9)
        add_scale_bar(bottom, cell)
    return figure


def write_fit(fit: xr.Dataset, cells: Sequence[Cell], folder: Path) -> None:
    """Write a fit's page into `folder`. `cells` holds the cell of each measured pattern."""
    title = f"{'Ω' if _fits_omegas(fit) else 'The model'} fitted to measured patterns"
    page, quality = Page(title, folder), fit.attrs["quality"]
    sides = {side: side_of(fit, side) for side in ("measured", "simulated")}
    page.paragraph(f"{_setting(fit)} {fit.attrs['notes']}")
    page.banner(
        "agree" if quality == "good" else "disagree", f"The best fit is {quality}", _quality(fit)
    )
    page.table(estimates_table(fit))
    page.figure(
        "profiles",
        _plot_profiles(fit),
        "The least divergence at each value, with the other parameters free. The interval (shaded) "
        "is where it lies below the dotted line, which holds the truth in 95% of simulated data "
        "sets.",
    )
    page.heading("The best fit beside the data")
    page.figure(
        "patterns",
        _plot_cells(sides, cells),
        "One run in each outline. A dot's area follows its size.",
    )
    page.figure(
        "features", plot_features(sides), "Sizes are relative to the geometric mean in their cell."
    )
    page.table(means_table(sides))
    page.table(divergence_table(fit))
    if "placed" in fit:
        page.table(placed_table(fit), folded_as="Where the measured vesicles lay")
    page.save()
