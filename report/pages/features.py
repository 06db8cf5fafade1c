"""Figures and the report for the features of patterns."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...base.names import printable
from ...formats.tables.csv_writer import write_csv
from ...patterns.measuring import OF_VESICLE, means
from .._text_table import TextTable, with_error
from ..figures.lettering import literal
from ..figures.plots import CYCLE
from ..figures.style import new_figure
from .html import Page

Sets = Mapping[str, xr.Dataset]
_AXES = {
    "size": "ln size, less the cell's mean",
    "distance": "nucleus or MTOC (0) to membrane (1)",
    "neighbours": "neighbours within {radius:g} µm",
}
_MEANS = ["σ of ln size", "distance", "neighbours", "vesicles / µm²"]
_MAX_DOTS = 200


def plot_features(sets: Sets) -> Figure:
    """Plot the distributions of the four features, for one or more sets of patterns.

    Parameters
    ----------
    sets
        Results of `patterns.features`, by the names that the legend is to show.

    Returns
    -------
    matplotlib.figure.Figure
        Histograms of size, distance and neighbours, and a dot for each pattern's density in
        vesicles per µm².
    """
    figure = new_figure(12, 3.3)
    *panels, density = figure.subplots(1, 4, width_ratios=(1, 1, 1, 0.7))
    _histograms(dict(zip(OF_VESICLE, panels, strict=True)), sets)
    keys = []
    for k, found in enumerate(sets.values()):
        values = found["density"].values[:_MAX_DOTS]
        across = k + 0.5 * ((0.618 * np.arange(len(values)) + 0.5) % 1 - 0.5)
        keys += density.plot(across, values, "o", color=CYCLE[k % len(CYCLE)], ms=3, alpha=0.7)
    density.set(xticks=[], xlabel="one dot a cell", ylabel="vesicles / µm²", ylim=(0, None))
    return _with_legend(figure, keys, sets)


def plot_distributions(sets: Sets) -> Figure:
    """Plot the histograms alone, of those features that every set has."""
    names = [n for n in OF_VESICLE if not any(np.isnan(s[n].values).any() for s in sets.values())]
    figure = new_figure(3.5 * len(names), 3.3)
    _histograms(dict(zip(names, figure.subplots(1, len(names)), strict=True)), sets)
    return _with_legend(figure, [*figure.axes[0].patches], sets)


def _histograms(panels: dict[str, Axes], sets: Sets) -> None:
    radius = next(iter(sets.values())).attrs["radius"]
    for name, axes in panels.items():
        edges = _edges(name, np.concatenate([found[name].values for found in sets.values()]))
        for k, found in enumerate(sets.values()):
            values = found[name].values
            if not np.isnan(values).any():
                shares = np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / len(values)
                axes.stairs(shares, edges, color=CYCLE[k % len(CYCLE)], lw=1.5)
        axes.set(xlabel=_AXES[name].format(radius=radius), ylim=(0, None))
    next(iter(panels.values())).set_ylabel("share of the vesicles")


def _with_legend(figure: Figure, keys: list, sets: Sets) -> Figure:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(keys, map(literal, sets), loc="outside upper center", ncols=4, frameon=False)
    return figure


def _edges(name: str, values: np.ndarray) -> np.ndarray:
    if name == "neighbours":
        top = int(np.quantile(values, 0.995)) + 1
        return np.arange(0, top + top // 15 + 2, top // 15 + 1) - 0.5
    return np.linspace(0, 1, 11) if name == "distance" else np.linspace(-3, 3, 13)


def _figure(value: float, error: float) -> str:
    return "–" if np.isnan(value) else with_error(value, error)


def means_table(sets: Sets) -> TextTable:
    """Tabulate each set's features, with their standard errors between cells."""
    rows = [
        [
            printable(name),
            f"{found['unit'].values.max() + 1:,}",
            f"{found.sizes['vesicle']:,}",
            *(_figure(*pair) for pair in means(found).values()),
        ]
        for name, found in sets.items()
    ]
    return TextTable(["set", "cells", "vesicles", *_MEANS], rows)


def divergence_table(result: xr.Dataset) -> TextTable:
    """Tabulate the divergence and its error, by feature and in total."""
    columns = (result[name].values for name in ("feature", "divergence", "error"))
    rows = [[name, with_error(value, error)] for name, value, error in zip(*columns, strict=True)]
    return TextTable(["feature", "divergence"], rows)


def placed_table(found: xr.Dataset) -> TextTable:
    """Tabulate, for each cell, how many measured vesicles lay in each place."""
    rows = [
        [printable(cell), *map(str, counts)]
        for cell, counts in zip(found["cell"].values, found["placed"].values, strict=True)
    ]
    return TextTable(["cell", *found["place"].values], rows)


def _about_divergence(between: xr.Dataset) -> str:
    words = "Symmetrised Kullback–Leibler divergence, corrected for bias: about 0 for alike sets."
    if "size" not in between["feature"]:
        words += " Size is left out, since a set has no sizes that differ."
    if between.attrs["errors_from"] == "vesicles":
        words += " With under 3 cells that is rough, and errors leave out how cells differ."
    return words


def _notes(sets: Sets) -> list[str]:
    return [
        f"{printable(name)}: {f.attrs['notes']}" for name, f in sets.items() if f.attrs["notes"]
    ]


def features_summary(sets: Sets, between: xr.Dataset | None) -> str:
    """Return the sets' features, and any divergence between them, as text for a terminal."""
    parts = [*_notes(sets), f"Means, ± the standard error between cells\n{means_table(sets)}"]
    if between is not None:
        parts.append(f"{_about_divergence(between)}\n{divergence_table(between)}")
    return "\n\n".join(parts)


def write_features(sets: Sets, between: xr.Dataset | None, folder: Path) -> None:
    """Write the features' page, features.csv and any divergence.csv into `folder`."""
    page = Page("Features of vesicle patterns", folder)
    page.items(_notes(sets))
    page.figure(
        "features",
        plot_features(sets),
        "Sizes have no unit in the model, so each is divided by the geometric mean in its cell. "
        "The end bins hold what lies beyond them.",
    )
    page.paragraph("Means, with the standard error between cells.")
    page.table(means_table(sets))
    if between is not None:
        page.heading("Divergence")
        page.paragraph(_about_divergence(between))
        page.table(divergence_table(between))
        names = ["feature", "divergence", "error"]
        write_csv(
            folder / "divergence.csv", names, zip(*(between[n].values for n in names), strict=True)
        )
    for name, found in sets.items():
        if found.sizes["cell"]:
            page.table(placed_table(found), folded_as=f"Where the vesicles of {name} lay")
    page.save()

    def rows(name: str, found: xr.Dataset) -> zip:
        of = found["of_pattern"].values
        columns = [found[key].values.tolist() for key in ("x", "y", *OF_VESICLE)]
        label, density = (found[key].values[of].tolist() for key in ("label", "density"))
        return zip([name] * len(of), label, *columns, density, strict=True)

    header = [
        "set",
        "pattern",
        "x_um",
        "y_um",
        "ln_relative_size",
        "distance",
        "neighbours",
        "density",
    ]
    write_csv(
        folder / "features.csv", header, (row for pair in sets.items() for row in rows(*pair))
    )
