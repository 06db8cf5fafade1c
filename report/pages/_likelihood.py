"""What the report of a likelihood fit says in words and tables."""

import math

import numpy as np
import xarray as xr

from ...base.names import printable
from ...base.statistics import ratio_of_sums
from ...model import model_of
from .._text_table import TextTable, with_error

_TESTED = {
    "distance": "the distances from the nucleus",
    "angle": "the spread around the MTOC",
    "state": "the states",
    "size": "the sizes",
    "neighbours": "the number of neighbours",
    "number": "the number of vesicles",
}
_FAILS, _CELLS_DIFFER = 0.01, 0.01
_ONE_CELL = 1.2  # equal cells behind a quantity


def _listed(names: list[str]) -> str:
    return ", ".join(map(printable, names))


def setting(fit: xr.Dataset) -> str:
    """Say which data were fitted, and how."""
    attrs, cells, time = fit.attrs, fit.sizes["measured_pattern"], float(fit["time"][0])
    when = "the steady state" if math.isinf(time) else f"{time:g} s"
    blur = f"a localisation error of {attrs['localisation']:g} µm"
    return (
        f"{fit.sizes['measured_vesicle']:,} vesicles in {cells:,} cell{'s' * (cells != 1)}, taken "
        f"as {attrs['visible']} vesicles at {when}, with "
        f"{blur if attrs['localisation'] else 'exact places'}. The likelihood is of their "
        f"{' and '.join(attrs['used'].split())}. Seed {model_of(fit).run.seed}."
    )


def reading(fit: xr.Dataset) -> str:
    """Say what the intervals allow for, and what the data leave open."""
    attrs, names = fit.attrs, fit["parameter"].values
    words = [attrs["shortfall"]] if "shortfall" in attrs else []
    if open_ := names[~fit["determined"].values & ~fit["is_combination"].values].tolist():
        words.append(f"The data do not bound {_listed(open_)} on both sides.")
        if bound := names[fit["determined"].values & fit["is_combination"].values].tolist():
            words.append(f"They do bound {_listed(bound)}.")
        if math.isinf(fit["time"][0]) and len(open_) > 1:
            words.append(
                "A steady pattern never gives the scale of time, so one rate must be known."
            )
    logs = np.log(np.abs(fit["estimate"].values[:, None] / fit["searched"].values))
    if at_edge := names[(np.abs(logs).min(axis=1) < 0.02) & ~fit["is_combination"].values].tolist():
        words.append(
            f"The best value of {_listed(at_edge)} is at an end of the search, which "
            "--free NAME=LOW:HIGH moves."
        )
    if fit["measured_unit"].max() == 0:
        words.append("With one cell the intervals hold sampling alone, and not how cells differ.")
    else:
        words.append("The cell is the unit of the intervals, so they allow for how cells differ.")
        if alone := names[fit["cells"].values < _ONE_CELL].tolist():
            words.append(f"But {_listed(alone)} rests on one cell, so that cannot be told there.")
    if attrs["is_approximate"]:
        words.append(
            "Vesicles fuse, split or interact, so the likelihood is approximate: it takes them as "
            "independent draws from the PDE's closure. `vesicula run` on this fit shows that "
            "closure's gap."
        )
    if attrs["outliers"] >= 1e-3:
        is_most = bool(attrs["outliers"] >= 0.999 * attrs["most_outliers"])
        words.append(
            f"The best share of outliers is {attrs['outliers']:.1%}{', the limit' * is_most}."
        )
    if "left_out_score" in fit:
        gain = ratio_of_sums(
            (fit["left_out_score"] - fit["left_out_even"]).values, fit["left_out_count"].values
        )
        words.append(
            f"Cells left out of the fit gain {with_error(float(gain.value), float(gain.error))} "
            "nats a vesicle over an even spread."
        )
    return " ".join(words)


def _p(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"


def quality(fit: xr.Dataset) -> str:
    """Say whether data sets that are drawn from the fitted model look like the measured one."""
    p_values, attrs = fit["check_p_value"], fit.attrs
    if attrs["quality"] == "good":
        words = (
            "At a level of 0.01, no test tells these data from data sets that are drawn from the "
            f"fitted model ({_p(attrs['p_value'])}). Another model may pass too."
        )
    else:
        failed = fit["check"].values[p_values.values * len(p_values) < _FAILS]
        words = (
            "The model does not describe these data, so do not read its numbers as their rates. "
            f"Data sets drawn from it differ in {' and '.join(_TESTED[name] for name in failed)} "
            f"({_p(attrs['p_value'])})."
        )
    if attrs["p_between_cells"] < _CELLS_DIFFER:
        words += (
            f" The cells differ by more than sampling ({_p(attrs['p_between_cells'])}), so one set "
            "of numbers is that of an average cell."
        )
    return words


def check_table(fit: xr.Dataset) -> TextTable:
    """Tabulate each test of fit."""
    pairs = zip(fit["check"].values, fit["check_p_value"].values, strict=True)
    return TextTable(["held against drawn data sets", ""], [[_TESTED[k], _p(p)] for k, p in pairs])


def comparison_table(comparison: xr.Dataset) -> TextTable:
    """Tabulate the schemes, from the one that predicts best."""
    rows = []
    for name in comparison["scheme"].values[np.argsort(comparison["behind"].values)]:
        own = comparison.sel(scheme=name)
        behind = f"{float(own['behind_low']):.3f} to {float(own['behind_high']):.3f}"
        rows.append(
            [
                printable(name),
                with_error(own["gain"], own["gain_error"]),
                "the best" if name == comparison.attrs["best"] else behind,
                own["quality"].item(),
            ]
        )
    return TextTable(["scheme", "gain, nats a vesicle", "behind the best (95%)", "fit"], rows)


def ranking(comparison: xr.Dataset) -> str:
    """Say which schemes the cells that were left out tell apart."""
    best, names = comparison.attrs["best"], comparison["scheme"].values
    is_worse = comparison["behind_low"].values > 0
    words = (
        f"The gain is over an even spread, in {comparison.sizes['left_out']:,} cells that were "
        f"left out of the fit. {printable(best)} predicts them best."
    )
    if worse := names[is_worse].tolist():
        words += f" It is clearly better than {_listed(worse)}."
    if tied := names[~is_worse & (names != best)].tolist():
        words += f" These cells cannot tell it from {_listed(tied)}."
    if comparison["quality"].sel(scheme=best) == "poor":
        words += " Even the best does not describe the data."
    return words
