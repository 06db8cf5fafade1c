"""The steady N₄'s sensitivity to every rate, as a figure and a table."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...base.names import printable
from .._text_table import TextTable, with_error
from ..figures.lettering import literal, use_fonts_for
from ..figures.style import PALETTE, new_figure
from .html import Page

_MAX_BARS = 40


def _strongest(study: xr.Dataset, limit: int | None) -> xr.Dataset:
    own = study[["sensitivity", "sensitivity_error"]]
    return own.isel(rate=np.argsort(-np.abs(own["sensitivity"].values), kind="stable")[:limit])


def sensitivity_table(study: xr.Dataset, limit: int | None = None) -> TextTable:
    """Tabulate d ln N₄ / d ln k, for the rates that matter most first."""
    rows = [
        [printable(name), with_error(value, error)]
        for name, value, error in _strongest(study, limit).to_dataframe().itertuples()
    ]
    return TextTable(["rate", "d ln N4 / d ln rate"], rows)


def _plot(study: xr.Dataset) -> Figure:
    shown = _strongest(study, _MAX_BARS)
    names, values = shown["rate"].values.tolist(), np.nan_to_num(shown["sensitivity"].values)
    figure = new_figure(6.5, 1 + 0.24 * len(names))
    axes, places = figure.subplots(), -np.arange(len(names))
    colours = [PALETTE[0] if value > 0 else PALETTE[3] for value in values]
    axes.barh(places, values, 0.7, xerr=np.nan_to_num(shown["sensitivity_error"]), color=colours)
    axes.set_yticks(places, [literal(name, 60) for name in names], fontsize=9)
    axes.axvline(0, color="k", lw=0.6)
    axes.set_xlabel("% change of the steady $N_4$ when the rate is 1% higher")
    axes.spines[["top", "right"]].set_visible(False)
    use_fonts_for(figure, names)
    return figure


def add_sensitivity(page: Page, study: xr.Dataset, condition: str = "") -> None:
    """Add the figure and its table to a page. `condition` ends the caption's first sentence."""
    page.heading("Which rates matter")
    page.figure(
        "sensitivity",
        lambda: _plot(study),
        f"The sensitivity of the steady N₄ to each rate, from the PDE{condition}. Error bars are "
        f"the discretisation error. Rates of 0 are left out, and at most {_MAX_BARS} are drawn.",
    )
    page.table(sensitivity_table(study), folded_as="The numbers")
