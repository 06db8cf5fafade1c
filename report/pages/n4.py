"""The report of the N₄ study, with its scans and its fit."""

import json
import math
from pathlib import Path

import numpy as np
import xarray as xr

from ...model import model_of
from .._text_table import TextTable, with_error
from ..figures.n4 import (
    WAY_NAMES,
    eq9_holds,
    label_of,
    plot_fit,
    plot_fluctuations,
    plot_four_ways,
    plot_fusion,
    plot_n4_scan,
)
from ..summaries import describe, shortfall_of
from ._sensitivity import add_sensitivity
from .html import Page

_SYMBOLS = {"membrane_to_free": "ω(0|4)", "free_to_membrane": "ω(4|0)"}


def _figure(value: float, error: float, decimals: int) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:z.{decimals}f}" if error < 0.1**decimals / 100 else with_error(value, error)


def four_ways(study: xr.Dataset, name: str, scale: float = 1, decimals: int = 1) -> TextTable:
    """Tabulate one quantity of the N₄ study, by recycling rule and by way of computing it."""
    values, errors = (
        scale * study[key].transpose("rule", "way").values for key in (name, f"{name}_error")
    )
    rows = [
        [rule, *(_figure(v, e, decimals) for v, e in zip(row, row_errors, strict=True))]
        for rule, row, row_errors in zip(study["rule"].values, values, errors, strict=True)
    ]
    return TextTable(["recycling", *WAY_NAMES.values()], rows)


def steps_to_initial_count(study: xr.Dataset) -> TextTable:
    """Tabulate the initial count needed for the wanted internal one, from eq. 9 to fusion."""
    model = model_of(study)
    own, end = study.sel(rule=model.rates.recycling), f"{model.run.times[-1]:g} s"
    steps = {
        "eq. 9": (own.sel(way="eq8"), "initial_needed"),
        f"the steady state under '{model.rates.recycling}'": (
            own.sel(way="pde"),
            "initial_needed",
        ),
        f"at {end}, without fusion": (own.sel(fusion="off"), "initial_at_end"),
        f"at {end}, with fusion": (own.sel(fusion="on"), "initial_at_end"),
    }
    rows = [
        [label, _figure(float(s[name]), float(s[f"{name}_error"]), 1)]
        for label, (s, name) in steps.items()
    ]
    return TextTable([f"for {study.attrs['internal']:g} internal vesicles", "N(0)"], rows)


def fit_table(fit: xr.Dataset) -> TextTable:
    """Tabulate the exchange rates fitted to N₄(t), with their 95% intervals."""
    rows = [
        [WAY_NAMES[equation], _SYMBOLS[rate], f"{estimate:.3g}", f"{low:.3g} to {high:.3g}"]
        for (equation, rate), estimate, low, high in fit[["estimate", "low", "high"]]
        .to_dataframe(["equation", "rate"])
        .itertuples()
    ]
    return TextTable(["equation", "rate", "estimate (1/s)", "95% interval"], rows)


def _fit_quality(fit: xr.Dataset) -> str:
    best = fit.isel(equation=-1)
    if math.isnan(p := float(best["p_value"])):
        return (
            "The table gives no errors, so its noise was fitted too: "
            f"{float(best['noise']):.2g} vesicles."
        )
    warning = " The model or the errors are wrong: do not trust the intervals." if p < 0.01 else ""
    return f"With the table's errors, the fit has p = {p:.2g}.{warning}"


def _scan_sentence(scan: xr.Dataset) -> str:
    miss = 100 * scan["miss"].values
    return (
        f"Over {' and '.join(map(str, scan['miss'].dims))}, eq. 9 misses by "
        f"{miss.min():+z.1f} to {miss.max():+z.1f} "
        f"percentage points, and holds to one point at {int(eq9_holds(scan).sum())} of "
        f"{miss.size} settings."
    )


def _remarks(study: xr.Dataset) -> list[str]:
    apart = "What is without fusion here is without fusion.attraction too."
    return [apart] * bool(model_of(study).fusion.attraction) + shortfall_of(study)


def n4_summary(study: xr.Dataset, scans: dict[str, xr.Dataset], fit: xr.Dataset | None) -> str:
    """Return the N₄ study, its scans and any fit as text for a terminal."""
    parts = [
        describe(study),
        f"Steady membrane share without fusion, in %\n{four_ways(study, 'steady_share', 100, 2)}",
        f"Relaxation time, in s\n{four_ways(study, 'relaxation')}",
        str(steps_to_initial_count(study)),
        *map(_scan_sentence, scans.values()),
        *_remarks(study),
    ]
    if fit is not None:
        parts.append(f"{fit_table(fit)}\n{_fit_quality(fit)}")
    return "\n\n".join(parts)


def write_n4(
    study: xr.Dataset, scans: dict[str, xr.Dataset], fit: xr.Dataset | None, folder: Path
) -> None:
    """Write the page on the N₄ study, its scans and any fit into `folder`."""
    page = Page("Vesicles on the membrane, N₄", folder)
    page.paragraph(
        f"{describe(study)}. Agents carry one standard error, the PDE its discretisation error."
    )
    for words in _remarks(study):
        page.paragraph(words)
    _without_fusion(page, study)
    add_sensitivity(page, study, f", without fusion and under '{model_of(study).rates.recycling}'")
    _with_fusion(page, study)
    page.heading("Where eq. 9 holds")
    for name, scan in scans.items():
        page.figure(name, plot_n4_scan(scan), _scan_sentence(scan))
        points = (
            scan[["eq9", "share", "share_error", "method"]]
            .to_dataframe(scan["miss"].dims)
            .reset_index()
        )
        rows = [
            [*map(label_of, keys), f"{100 * eq9:.2f}", _figure(100 * share, 100 * error, 2), method]
            for *keys, eq9, share, error, method in points.itertuples(index=False)
        ]
        page.table(
            TextTable([*points.columns[:-4], "eq. 9 (%)", "share (%)", "from"], rows),
            folded_as="The numbers",
        )
    if fit is not None:
        page.heading("Rates from the measured table")
        page.table(fit_table(fit))
        page.figure("fit", plot_fit(fit), _fit_quality(fit))
        page.paragraph(
            "Eq. 8's ω(4|0) is a rate for every internal vesicle. Under 'free' the master "
            "equation's is for the free ones alone, and so is larger. Neither allows for fusion."
        )
    page.save()


def _without_fusion(page: Page, study: xr.Dataset) -> None:
    page.heading("Four ways, without fusion")
    page.figure(
        "four_ways",
        plot_four_ways(study),
        "Eq. 8 lets every internal vesicle return, which is the rule 'any'. Under 'contact' "
        "the master equation does not close.",
    )
    page.paragraph(
        "The steady membrane share, in %. The agents are drawn from the PDE's steady state, and "
        f"run for {float(study['time'][-1]):g} s before they are counted. That forgets N₄'s "
        "start; under 'contact', "
        "where the pattern keeps changing for far longer, it shows only that they stay there."
    )
    page.table(four_ways(study, "steady_share", 100, 2))
    page.paragraph("The time until N₄ is within 1/e of its steady value, in s.")
    page.table(four_ways(study, "relaxation"))
    rows = [
        [rule, ", ".join(f"{t:.4g}" for t in times[np.isfinite(times)]) or "–", f"{p:.2g}"]
        for rule, times, p in zip(
            study["rule"].values,
            study["mode_time"].values,
            study["binomial_p_value"].values,
            strict=True,
        )
    ]
    page.heading("Fluctuations")
    page.figure(
        "fluctuations",
        plot_fluctuations(study),
        "Points are agents. Lines are the binomial distribution with the PDE's share and, on "
        "the right, the master equation.",
    )
    page.table(
        TextTable(
            ["recycling", "the master equation's relaxation times (s)", "p that N₄ is binomial"],
            rows,
        )
    )


def _with_fusion(page: Page, study: xr.Dataset) -> None:
    model, fusion = model_of(study), json.loads(study.attrs["fusion_settings"])
    page.heading("With fusion")
    whose = "the model's own" if model.fusion.active else "an example's, since the model has none"
    page.paragraph(
        f"Under '{model.rates.recycling}'. The constants are {whose}: "
        f"{', '.join(f'{k} {v}' for k, v in fusion.items())}."
    )
    steady = (
        "With fission the count can reach a steady value: it has where its curve is flat."
        if fusion["fission"]
        else (
            "Without fission the count keeps falling, so N₄ has no steady value above the "
            "last few vesicles, and its share of the number keeps drifting."
        )
    )
    page.figure(
        "fusion",
        plot_fusion(study),
        f"{steady} The membrane's share of the mass does settle: fusion keeps mass within "
        "state 3, so (except under "
        "'contact') it follows the master equation exactly. "
        f"The PDE's counts have the error of its {fusion.get('closure', 'mean-field')} closure.",
    )
    page.heading("The initial count")
    page.paragraph(
        "The paper finds N(0) from eq. 9 and then, to allow for fusion, raises it to 350. A "
        "dash means that no count up to 4.5 times the internal one is enough."
    )
    page.table(steps_to_initial_count(study))
    page.paragraph("At the steady state, without fusion:")
    page.table(four_ways(study, "initial_needed"))
