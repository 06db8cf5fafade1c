"""Figures of the N₄ study, of a scan, and of a fit."""

import math

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from ...validation.suite.checks import Curve, Plot
from .lettering import literal, use_fonts_for
from .plots import draw
from .style import new_figure

WAY_NAMES = {
    "eq8": "eqs. 8 and 9",
    "master": "master equation",
    "pde": "PDE",
    "agents": "agents",
}
HOLDS_WITHIN = 0.01
_MAX_LABELLED = 100


def _by_rule(study: xr.Dataset) -> tuple[list[xr.Dataset], list[str]]:
    rules = study["rule"].values.tolist()
    return [study.sel(rule=rule) for rule in rules], [f"recycling: {rule}" for rule in rules]


def plot_four_ways(study: xr.Dataset) -> Figure:
    """Plot N₄(t) from eq. 8, the master equation, the PDE and the agents, by recycling rule."""

    def plot(rule: xr.Dataset) -> Plot:
        curves = [
            Curve(
                label,
                rule["time"],
                rule["n4"].sel(way=m),
                rule["n4_error"].sel(way=m) if m == "agents" else None,
                colour,
                m == "pde",
            )
            for (m, label), colour in zip(WAY_NAMES.items(), (1, 0, 4, 6), strict=True)
        ]
        return Plot("time (s)", "$N_4$", curves)

    rules, titles = _by_rule(study)
    return draw([plot(rule) for rule in rules], titles)


def plot_fluctuations(study: xr.Dataset) -> Figure:
    """Plot the agents' variance, distribution and autocorrelation of N₄ against theory."""
    variance, distribution, correlation = [], [], []
    for k, rule in enumerate(_by_rule(study)[0]):
        name, replicates = str(rule["rule"].values), study.attrs["replicates"]
        likely = rule.sel(value=(rule["binomial"] > 1e-4) | (rule["distribution"] > 0))
        variance += [
            Curve("_", rule["time"], rule["binomial_variance"], None, k),
            Curve(name, rule["time"], rule["variance"], rule["variance_error"], k),
        ]
        distribution += [
            Curve("_", likely["value"], likely["binomial"], None, k),
            Curve(
                name,
                likely["value"],
                likely["distribution"],
                np.sqrt(likely["distribution"] / replicates),
                k,
            ),
        ]
        correlation += [
            Curve("_", rule["lag"], rule["master_autocorrelation"], None, k),
            Curve(name, rule["lag"], rule["autocorrelation"], rule["autocorrelation_error"], k),
        ]
    return draw(
        [
            Plot("time (s)", "variance of $N_4$", variance),
            Plot("steady $N_4$", "probability", distribution),
            Plot("lag (s)", "autocorrelation of steady $N_4$", correlation),
        ]
    )


def plot_fusion(study: xr.Dataset) -> Figure:
    """Plot the counts and the membrane's share of vesicles and mass, with fusion on."""
    time = study["fusion_time"]

    def pair(quantity: str, label: str, colour: int, first: int = 0) -> list[Curve]:
        found = study.sel(quantity=quantity).isel(fusion_time=slice(first, None))
        return [
            Curve(f"{label}, PDE", time[first:], found["fusion_pde"], None, colour),
            Curve(
                f"{label}, agents",
                time[first:],
                found["fusion_agents"],
                found["fusion_agents_error"],
                colour,
            ),
        ]

    exact = Curve("master equation", time[2:], study["fusion_master"][2:], None, 6, dashed=True)
    shares = [*pair("number_share", "number", 0, 2), *pair("mass_share", "mass", 1, 2), exact]
    counts = pair("number", "all", 0) + pair("n4", "$N_4$", 4)
    return draw(
        [Plot("time (s)", "vesicles", counts), Plot("time (s)", "the membrane's share", shares)]
    )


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
    if "n4" in scan:
        return _plot_steady_counts(scan)
    keys = [str(dim) for dim in scan["miss"].dims]
    if len(keys) == 1:
        figure, x = new_figure(9, 3.4), scan[keys[0]].values
        shares, miss = figure.subplots(1, 2)
        shares.plot(x, 100 * scan["eq9"], "s--", color="#E69F00", ms=3, label="eq. 9")
        shares.errorbar(
            x,
            100 * scan["share"],
            100 * scan["share_error"],
            fmt="o-",
            color="k",
            ms=3,
            label="the model",
        )
        shares.set(xlabel=keys[0], ylabel="membrane share (%)")
        miss.axhspan(
            -100 * HOLDS_WITHIN,
            100 * HOLDS_WITHIN,
            color="#009E73",
            alpha=0.2,
            lw=0,
            label="eq. 9 holds",
        )
        miss.errorbar(x, 100 * scan["miss"], 100 * scan["share_error"], fmt="o-", color="k", ms=3)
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


def plot_fit(fit: xr.Dataset) -> Figure:
    """Plot the measured N₄(t) with each equation's fitted curve."""
    time, cell = (
        fit["measured_time"].values,
        fit.get("measured_cell", 0 * fit["measured_time"]).values,
    )
    order = np.lexsort((time, cell))
    breaks = np.flatnonzero(cell[order][1:] != cell[order][:-1]) + 1
    curves = [Curve("measured", time, fit["measured_n4"], fit.get("measured_error", 0 * time), 6)]
    for k, name in enumerate(fit["equation"].values):
        x, y = (np.insert(v[order], breaks, np.nan) for v in (time, fit["fitted"].values[k]))
        curves.append(Curve(WAY_NAMES[name], x, y, None, 1 - k, dashed=k > 0))
    return draw([Plot("time (s)", "$N_4$", curves)])
