"""Draw a study's plots, and write their numbers as CSV."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ...formats.tables.csv_writer import write_csv
from ...model import STATES
from ...validation.suite.checks import Plot
from .style import INK, PALETTE, new_figure

CYCLE = (*PALETTE[:6], INK)
# The studies are of the paper's model, and may colour a curve as one of its states.
_COLOURS = dict(zip(STATES, PALETTE, strict=False)) | {"total": INK}


def draw(plots: Sequence[Plot], titles: Sequence[str] = ()) -> Figure:
    """Draw plots side by side. Plots with titles show one quantity, and share its axis."""
    figure = new_figure(6.2 if len(plots) == 1 else 3.7 * len(plots), 3.6)
    row = figure.subplots(1, len(plots), squeeze=False, sharey=bool(titles))[0]
    for k, (axes, plot) in enumerate(zip(row, plots, strict=True)):
        for label, x, y, error, colour, dashed in plot.curves:
            if np.isnan(y).all():
                continue
            shade = _COLOURS[colour] if isinstance(colour, str) else CYCLE[colour % len(CYCLE)]
            if error is None:
                axes.plot(x, y, "--" if dashed else "-", color=shade, lw=1.2, label=label)
            else:
                axes.errorbar(x, y, error, fmt="o", color=shade, ms=3.5, lw=0.9, label=label)
        scale = "log" if plot.log else "linear"
        axes.set(
            xlabel=plot.x_label, ylabel=plot.y_label.replace("`", ""), xscale=scale, yscale=scale
        )
        for axis in (axes.xaxis, axes.yaxis) if plot.log else ():
            low, high = axis.get_data_interval()
            axis.set_major_locator(LogLocator(subs=(1.0,) if high > 50 * low else (1.0, 2.0, 5.0)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
        if titles:
            axes.set_title(titles[k], fontsize=10)
        if axes.get_legend_handles_labels()[0]:
            beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(plots) == 1 else {}
            axes.legend(frameon=False, fontsize=8, **beside)
    return figure


def write_numbers(plot: Plot, path: Path) -> None:
    """Write the points of a plot's curves, with their errors, as a CSV file."""
    rows: list[tuple] = []
    for curve in plot.curves:
        x, y = np.asarray(curve.x).tolist(), np.asarray(curve.y).tolist()
        error = [""] * len(x) if curve.error is None else np.asarray(curve.error).tolist()
        rows += zip([curve.label] * len(x), x, y, error, strict=True)
    header = ["curve", plot.x_label.replace("$", ""), plot.y_label.replace("`", ""), "error"]
    path.parent.mkdir(exist_ok=True)
    write_csv(path, header, rows)
