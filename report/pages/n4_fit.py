"""What a report says about a fit to a measured time course of N₄."""

import math

import xarray as xr

from .._text_table import TextTable
from ..figures.n4_fit import EQUATION_NAMES, plot_n4_fit
from .html import Page

_SYMBOLS = {"membrane_to_free": "ω(0|4)", "free_to_membrane": "ω(4|0)"}


def _exchange_table(fit: xr.Dataset) -> TextTable:
    rows = [
        [EQUATION_NAMES[equation], _SYMBOLS[rate], f"{estimate:.3g}", f"{low:.3g} to {high:.3g}"]
        for (equation, rate), estimate, low, high in fit[["estimate", "low", "high"]]
        .to_dataframe(["equation", "rate"])
        .itertuples()
    ]
    return TextTable(["equation", "rate", "estimate (1/s)", "95% interval"], rows)


def _exchange_quality(fit: xr.Dataset) -> str:
    best = fit.isel(equation=-1)
    if math.isnan(p := float(best["p_value"])):
        return (
            "The table gives no errors, so its noise was fitted too: "
            f"{float(best['noise']):.2g} vesicles."
        )
    warning = " The model or the errors are wrong: do not trust the intervals." if p < 0.01 else ""
    return f"With the table's errors, the fit has p = {p:.2g}.{warning}"


def n4_fit_summary(fit: xr.Dataset) -> str:
    """Return a result of `validation.fit_n4` as text for a terminal."""
    return f"{_exchange_table(fit)}\n{_exchange_quality(fit)}"


def add_n4_fit(page: Page, fit: xr.Dataset) -> None:
    """Add a section on a result of `validation.fit_n4` to a page, with the figure "fit"."""
    page.heading("Rates from the measured table")
    page.table(_exchange_table(fit))
    page.figure("fit", plot_n4_fit(fit), _exchange_quality(fit))
    page.paragraph(
        "Eq. 8's ω(4|0) is a rate for every internal vesicle. Under 'free' the master "
        "equation's is for the free ones alone, and so is larger. Neither allows for fusion."
    )
