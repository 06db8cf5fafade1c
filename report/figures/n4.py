"""Figures of the N₄ study. The PDE is a line in the band of its error, and agents are points."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...base.errors import InputError
from ..n4_tables import WAY_NAMES, ByWay, by_way, cases_of, slopes_of
from . import curves
from .lettering import literal, use_fonts_for
from .n4_fit import plot_n4_fit
from .n4_scan import plot_n4_scan
from .style import INK, PALETTE, new_figure

MAX_BARS = 40
_COLOURS = {"eq8": PALETTE[1], "master": PALETTE[2], "pde": PALETTE[0], "agents": INK}
_LINES = {"eq8": "--", "master": ":", "pde": "-"}
_SEEN = 1e-3  # of the greatest chance


def plot_n4(comparison: xr.Dataset) -> Figure:
    """Plot N₄, the number of vesicles on the membrane.

    Parameters
    ----------
    comparison
        A result of `validation.n4_study`, `n4_scan` or `fit_n4`; or one of `coupling.compare` that
        has the variable `eq8_n4`.

    Returns
    -------
    matplotlib.figure.Figure
        For a study: N₄ through time, its distance from the PDE's, its steady distribution and
        autocorrelation, and its strongest sensitivities. For a scan or a fit, their own figure. For
        a comparison: N₄ from the agents, the PDE and eq. 8, and the three less the PDE.
    """
    plots = {"n4": _plot_study, "n4_scheme": _plot_study, "n4_scan": plot_n4_scan}
    plots |= {"n4_fit": plot_n4_fit, "comparison": curves.plot_n4}
    if (kind := comparison.attrs.get("kind")) not in plots:
        raise InputError(f"plot_n4 takes results of the kinds {', '.join(plots)}, not {kind!r}")
    return plots[kind](comparison)


def _draw(axes: Axes, x: xr.DataArray, ways: ByWay, colour: str = "", name: str = "") -> None:
    """With a `name`, only the first way is in the legend."""
    for k, (way, (y, error)) in enumerate(ways.items()):
        style: dict = {"color": colour or _COLOURS[way], "label": "_" * bool(k and name) + name}
        style["label"] = style["label"] or WAY_NAMES[way]
        if way == "agents":
            axes.errorbar(x, y, np.nan_to_num(error), fmt="o", ms=2.5, lw=0.8, **style)
        else:
            axes.plot(x, y, _LINES[way], lw=1.3, **style)
            axes.fill_between(x, y - error, y + error, color=style["color"], alpha=0.3, lw=0)


def _label(axes: Axes, x_label: str, y_label: str, legend: bool = False) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    if not axes.has_data():
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "none; see the report", ha="center", color="0.4")
    elif legend:
        axes.legend(frameon=False, fontsize=8)


def _distribution(axes: Axes, case: xr.Dataset, *look: str) -> None:
    """Only the counts that have some chance."""
    if ways := by_way(case, "distribution"):
        chances = np.max([chance for chance, _ in ways.values()], axis=0)
        first, last = np.flatnonzero(chances > _SEEN * chances.max())[[0, -1]]
        shown = slice(max(first - 1, 0), last + 2)
        _draw(
            axes,
            case["value"][shown],
            {w: (y[shown], e[shown]) for w, (y, e) in ways.items()},
            *look,
        )
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _bars(axes: Axes, study: xr.Dataset, limit: int) -> None:
    slopes = slopes_of(study, limit)
    for way in by_way(study, "sensitivity") if slopes else ():
        values, errors = np.transpose([own[way] for own in slopes.values()])
        places, errors = -np.arange(len(values)), np.nan_to_num(errors)
        if way == "pde":
            axes.barh(places, values, 0.7, xerr=errors, color=PALETTE[5], ecolor=_COLOURS[way])
            axes.set_yticks(places, [literal(name, 32) for name in slopes], fontsize=9)
            axes.axvline(0, color=INK, lw=0.6)
        else:
            axes.errorbar(values, places - 0.12, xerr=errors, fmt="o", color=INK, ms=2.5, lw=0.8)
    _label(axes, "sensitivity, d ln $N_4$ / d ln $k$", "")
    use_fonts_for(axes.figure, slopes)  # type: ignore[arg-type]


def _plot_study(study: xr.Dataset) -> Figure:
    case, figure = next(iter(cases_of(study).values())), new_figure(10, 6)
    panels, time, n4 = figure.subplot_mosaic("abc;dee"), case["time"], by_way(case, "n4")
    for axes, less in ((panels["a"], 0), (panels["b"], n4["pde"][0])):
        _draw(axes, time, {way: (y - less, error) for way, (y, error) in n4.items()})
        if "eq8" not in n4:
            label = "eq. 8, fitted"
            axes.plot(time, case["two_state_n4"] - less, "--", color=_COLOURS["eq8"], label=label)
    _label(panels["a"], "time (s)", "$N_4$ (vesicles)", legend=True)
    _label(panels["b"], "time (s)", "$N_4$ less the PDE's (vesicles)")
    _distribution(panels["c"], case)
    _label(panels["c"], "steady $N_4$ (vesicles)", "probability")
    _draw(panels["d"], case["lag"], by_way(case, "autocorrelation"))
    _label(panels["d"], "lag (s)", "autocorrelation of steady $N_4$")
    _bars(panels["e"], study, 10)
    for letter, axes in panels.items():
        axes.set_title(letter, loc="left", fontweight="bold")
    return figure


def plot_sensitivities(study: xr.Dataset) -> Figure:
    """Plot the steady N₄'s sensitivity to each rate."""
    figure = new_figure(6.5, 1 + 0.24 * min(study.sizes["rate"], MAX_BARS))
    _bars(figure.subplots(), study, MAX_BARS)
    return figure


def plot_four_ways(study: xr.Dataset) -> Figure:
    """Plot N₄(t) from eq. 8, the master equation, the PDE and the agents, by recycling rule."""
    figure = new_figure(11, 3.6)
    for axes, (rule, case) in zip(
        figure.subplots(1, 3, sharey=True), cases_of(study).items(), strict=True
    ):
        _draw(axes, case["time"], by_way(case, "n4"))
        _label(axes, "time (s)", "$N_4$ (vesicles)", legend=True)
        axes.set_title(f"recycling: {rule}", fontsize=10)
    return figure


def plot_fluctuations(study: xr.Dataset) -> Figure:
    """Plot the variance, distribution and autocorrelation of N₄, for each recycling rule."""
    figure = new_figure(11, 3.6)
    spread, chances, memory = figure.subplots(1, 3)
    for colour, (rule, case) in zip(PALETTE, cases_of(study).items(), strict=False):
        error = case["n4_error"].sel(way="pde").values  # at least as large as the variance's
        ways = {"pde": (case["binomial_variance"].values, error)}
        ways["agents"] = case["variance"].values, case["variance_error"].values
        _draw(spread, case["time"], ways, colour, rule)
        _distribution(chances, case, colour)
        _draw(memory, case["lag"], by_way(case, "autocorrelation"), colour)
    _label(spread, "time (s)", "variance of $N_4$", legend=True)
    _label(chances, "steady $N_4$ (vesicles)", "probability")
    _label(memory, "lag (s)", "autocorrelation of steady $N_4$")
    return figure


def plot_fusion(study: xr.Dataset) -> Figure:
    """Plot the counts and the membrane's share of vesicles and mass, with fusion on."""
    figure, late = new_figure(7.4, 3.6), study.isel(fusion_time=slice(2, None))
    counts, shares = figure.subplots(1, 2)
    for axes, own, quantity, name, colour in (
        *((counts, study, "number", "all", 0), (counts, study, "n4", "$N_4$", 4)),
        *((shares, late, "number_share", "number", 0), (shares, late, "mass_share", "mass", 1)),
    ):
        own = own.sel(quantity=quantity)
        ways = {
            w: (own[f"fusion_{w}"].values, own[f"fusion_{w}_error"].values)
            for w in ("pde", "agents")
        }
        _draw(axes, own["fusion_time"], ways, PALETTE[colour], name)
    shares.plot(late["fusion_time"], late["fusion_master"], ":", color=INK, label="master equation")
    _label(counts, "time (s)", "vesicles", legend=True)
    _label(shares, "time (s)", "the membrane's share", legend=True)
    return figure
