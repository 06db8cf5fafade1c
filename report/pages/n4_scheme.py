"""The report on N₄ in a scheme of the user's own."""

import textwrap
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...base.names import listed
from ...model import model_of
from ...model.kinetics import kinetics_of
from ...validation.suite.checks import Curve, Plot
from .._text_table import TextTable, both_ways, with_error
from ..figures.n4 import label_of, plot_n4_scan
from ..figures.plots import draw
from ..summaries import MEAN_FIELD, cautions_of, describe, shortfall_of
from ._scheme_section import add_scheme
from ._sensitivity import add_sensitivity, sensitivity_table
from .html import Page

_ROWS = {
    "steady_n4": "steady N4",
    "steady_variance": "its variance",
    "relaxation": "relaxation time (s)",
    "two_state_leaving": "eq. 8's best rate off the membrane (1/s)",
    "two_state_returning": "and back to it (1/s)",
    "two_state_miss": "its greatest miss (vesicles)",
}


def _remarks(study: xr.Dataset) -> list[str]:
    model, pde = model_of(study), study.sel(way="pde")
    kinetics, n4 = kinetics_of(model), pde["n4"].values
    counted = listed([mode for k, mode in enumerate(kinetics.modes) if not kinetics.is_internal[k]])
    remarks = [f"N4 counts {counted}."]
    if np.ptp(n4) > 1e-6:
        remarks.append(
            f"The best two-state equation, with {study.attrs['total']:.4g} vesicles in all, misses "
            f"by up to {float(pde['two_state_miss']) / np.ptp(n4):.1%} of N4's range."
        )
        if abs(n4[-1] - pde["steady_n4"]) > 0.01 * np.ptp(n4):
            remarks.append("N4 has not settled at the end of its curve, nor may the agents have.")
    if len(kinetics.epoch_starts) > 1:
        remarks.append(
            f"Steady figures hold for the rates from {kinetics.epoch_starts[-1]:g} s on, and "
            "relaxation counts from then."
        )
    if model.fusion.active:
        remarks.append(
            f"The PDE has the {model.fusion.closure} closure, whose error is not in its error "
            "bars. With fusion or fission only the agents give a variance."
        )
    if kinetics.interacts:
        remarks.append(f"{MEAN_FIELD} Only the agents give a variance.")
    return remarks + cautions_of(study) + shortfall_of(study)


def _scan_table(scan: xr.Dataset) -> TextTable:
    points = scan[["n4", "n4_error", "reason"]].to_dataframe(scan["n4"].dims).reset_index()
    rows = [
        [*map(label_of, keys), reason or with_error(n4, error)]
        for *keys, n4, error, reason in points.itertuples(index=False)
    ]
    return TextTable([*points.columns[:-3], "steady N4"], rows)


def scheme_n4_summary(study: xr.Dataset, scan: xr.Dataset | None) -> str:
    """Return the study of N₄ in a scheme, and any scan, as text for a terminal."""
    parts = [
        textwrap.fill(describe(study), 88),
        both_ways(study, _ROWS).whole(),
        textwrap.fill(" ".join(_remarks(study)), 88),
        sensitivity_table(study, 8).whole(),
    ]
    return "\n\n".join(parts + ([] if scan is None else [str(_scan_table(scan))]))


def _plot_curves(study: xr.Dataset) -> Figure:
    time, pde, agents = study["time"], study.sel(way="pde"), study.sel(way="agents")
    curves = [
        Curve("PDE", time, pde["n4"], None, 0),
        Curve("agents", time, agents["n4"], agents["n4_error"], 6),
        Curve("best two-state equation", time, study["two_state_n4"], None, 1, dashed=True),
    ]
    misses = [
        Curve("PDE", time, pde["n4"] - study["two_state_n4"], None, 0),
        Curve("agents", time, agents["n4"] - study["two_state_n4"], agents["n4_error"], 6),
    ]
    memory = Curve("_", study["lag"], study["autocorrelation"], study["autocorrelation_error"], 6)
    return draw(
        [
            Plot("time (s)", "$N_4$", curves),
            Plot("time (s)", "$N_4$ less the two-state equation", misses),
            Plot("lag (s)", "autocorrelation of steady $N_4$", [memory]),
        ]
    )


def write_scheme_n4(study: xr.Dataset, scan: xr.Dataset | None, folder: Path) -> None:
    """Write the page on N₄ in a scheme, with any scan, into `folder`."""
    page = Page("Vesicles on the membrane, N₄", folder)
    page.paragraph(
        f"{describe(study)}. Agents carry one standard error, the PDE its discretisation error."
    )
    page.table(both_ways(study, _ROWS))
    page.items(_remarks(study))
    page.figure(
        "n4",
        lambda: _plot_curves(study),
        "N₄ from the scheme's start, beside the best equation of eq. 8's form, dN₄/dt = −a N₄ + "
        "b (N − N₄). For the steady figures, agents are drawn from the PDE's steady state, and run "
        "for as long as N₄ takes to settle before they are counted.",
    )
    add_sensitivity(page, study)
    if scan is not None:
        page.heading("The scan")
        caption = "The steady N₄ from the PDE. A gap marks settings without a steady state."
        page.figure("scan", lambda: plot_n4_scan(scan), caption)
        page.table(_scan_table(scan), folded_as="The numbers")
    add_scheme(page, model_of(study))
    page.save()
