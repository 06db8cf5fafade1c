"""The figure of a scan of N₄."""

import math

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from ...base.errors import InputError
from .lettering import literal, use_fonts_for
from .style import new_figure

HOLDS_WITHIN = 0.01
_MAX_LABELLED = 100


def eq9_holds(scan: xr.Dataset) -> xr.DataArray:
    """Tell where eq. 9 gives the steady membrane share to within one percentage point."""
    return abs(scan["miss"]) <= HOLDS_WITHIN


def plot_n4_scan(scan: xr.Dataset) -> Figure:
    """Plot by how much eq. 9, the paper's steady membrane share, misses the model's.

    Parameters
    ----------
    scan
        A result of `validation.n4_scan`.

    Returns
    -------
    matplotlib.figure.Figure
        Curves for a scan of one setting, or a map for two, with the miss in percentage points.
        Where it is at most one point, eq. 9 is marked as holding. For a scheme of your own it is
        the steady N₄ itself, with a curve for each value of a second setting.
    """
    if (kind := scan.attrs.get("kind")) != "n4_scan":
        raise InputError(f"plot_n4_scan takes a result of n4_scan, not of kind {kind!r}")
    if "n4" in scan:
        return _plot_steady_counts(scan)
    keys = [str(dim) for dim in scan["miss"].dims]
    if len(keys) == 1:
        figure, x = new_figure(9, 3.4), scan[keys[0]].values
        shares, miss = figure.subplots(1, 2)
        shares.plot(x, 100 * scan["eq9"], "s--", color="#E69F00", ms=3, label="eq. 9")
        style: dict = {"yerr": 100 * scan["share_error"], "fmt": "o-", "color": "k", "ms": 3}
        shares.errorbar(x, 100 * scan["share"], label="the model", **style)
        shares.set(xlabel=keys[0], ylabel="membrane share (%)")
        within = 100 * HOLDS_WITHIN
        miss.axhspan(-within, within, color="#009E73", alpha=0.2, lw=0, label="eq. 9 holds")
        miss.errorbar(x, 100 * scan["miss"], **style)
        miss.set(xlabel=keys[0], ylabel="eq. 9 less the model (points)")
        for axes in (shares, miss):
            axes.legend(frameon=False, fontsize=9)
        return figure

    figure = new_figure(6.4, 4.4)
    axes, points = figure.subplots(), 100 * scan["miss"].values.T
    norm = CenteredNorm(halfrange=max(1.6 * np.abs(points).max(), 200 * HOLDS_WITHIN))
    image = axes.imshow(points, "RdBu_r", norm, origin="lower", aspect="auto")
    figure.colorbar(image, label="eq. 9 less the model (percentage points)")
    for axis, key in zip((axes.xaxis, axes.yaxis), keys, strict=True):
        ticks = np.arange(0, scan.sizes[key], max(1, scan.sizes[key] // 7))
        axis.set_ticks(ticks, [label_of(value) for value in scan[key].values[ticks]])
        axis.set_label_text(key)
    across, up = np.nonzero(eq9_holds(scan).values)
    ring = 500 if points.size <= _MAX_LABELLED else 8
    axes.scatter(across, up, s=ring, facecolors="none", edgecolors="#009E73")
    axes.set_title(f"Rings: eq. 9 holds to {100 * HOLDS_WITHIN:g} percentage point", fontsize=9)
    if points.size <= _MAX_LABELLED:
        for (row, column), value in np.ndenumerate(points):
            axes.text(column, row, f"{value:z.1f}", ha="center", va="center", fontsize=8)
    return figure


def _plot_steady_counts(scan: xr.Dataset) -> Figure:
    first, *second = keys = [str(dim) for dim in scan["n4"].dims]
    figure = new_figure(6.4, 3.6)
    axes, n4, error = figure.subplots(), *(np.atleast_2d(scan[k].T) for k in ("n4", "n4_error"))
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(n4)))
    for k, shade in enumerate(shades):
        shown = second and k % math.ceil(len(n4) / 10) == 0
        label = literal(label_of(scan[second[0]].values[k]), 30) if shown else None
        axes.errorbar(scan[first].values, n4[k], error[k], fmt="o-", color=shade, ms=3, label=label)
    axes.set(xlabel=literal(first, 80), ylabel="steady $N_4$")
    axes.spines[["top", "right"]].set_visible(False)
    if second:
        axes.legend(title=literal(second[0], 30), frameon=False, fontsize=8, title_fontsize=8)
    use_fonts_for(figure, keys)
    return figure


def label_of(value: np.generic) -> str:
    """Write a scanned setting's value as a label, with numbers to four digits."""
    return str(value) if isinstance(value, str) else f"{value:.4g}"
