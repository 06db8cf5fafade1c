"""The report on a knock-down."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ... import patterns
from ...formats.tables.csv_writer import write_csv
from ...model import model_of
from ...validation.suite.checks import Curve, Plot
from .._text_table import TextTable
from ..figures.maps import draw_vesicles
from ..figures.plots import draw
from ..figures.states import add_state_legend
from ..figures.style import add_scale_bar, new_figure, panel_height
from .features import means_table
from .html import Page

Cases = Mapping[str, xr.Dataset]  # agents, by what was done to the cell
_HYPOTHESES = (
    "Under the forward hypothesis a change in Ω comes from its forward rate alone, and under the "
    "backward one from its backward rate. The linearised κ is the paper's. Only the exact κ gives "
    "the perturbed Ω back. A factor is exp(−κ), the change in the rate without the protein."
)


def kappa_table(found: xr.Dataset) -> TextTable:
    """Tabulate each rate's sensitivity κ to the protein, and its factor at concentration 0."""

    def kappa(own: xr.Dataset) -> str:
        value, low, high = (float(own[name]) for name in ("kappa", "low", "high"))
        interval = "" if math.isnan(low) else f" ({low:z.3g} to {high:z.3g})".replace("inf", "∞")
        return f"{value:z.3f}{interval}"

    rows = []
    for rate, hypothesis in zip(found["rate"].values, found["hypothesis"].values, strict=True):
        forms = [found.sel(rate=rate, form=form) for form in found["form"].values]
        rows.append(
            [hypothesis, rate, *(c for f in forms for c in (kappa(f), f"{float(f['factor']):.4g}"))]
        )
    return TextTable(
        ["hypothesis", "rate", "κ, linearised", "factor", "κ, exact", "factor"],
        sorted(rows, key=lambda row: row[0] != "forward"),
    )


def _given(found: xr.Dataset) -> str:
    control, perturbed = (
        ", ".join(f"{v:.4g}" for v in row).replace("nan", "–") for row in found["given"].values
    )
    errors = (
        "Brackets are 95% intervals."
        if found["low"].notnull().any()
        else "The Ω came without errors, so κ has none."
    )
    return (
        f"Ω₁, Ω₂, Ω_F, Ω₅ go from {control} to {perturbed}, at a concentration of "
        f"{found.attrs['remaining']:g}. {errors}"
    )


def _rates(cases: Cases) -> tuple[list[str], list[list]]:
    rates = {name: model_of(agents).effective_rates.as_dict() for name, agents in cases.items()}
    names = [key for key in rates["control"] if "_to_" in key]
    return names, [[case, *(own[key] for key in names)] for case, own in rates.items()]


def _features(cases: Cases) -> TextTable:
    table = means_table({name: patterns.features(agents) for name, agents in cases.items()})
    return TextTable(["case", *table.header[3:]], [[row[0], *row[3:]] for row in table.rows])


def knockdown_summary(genes: list[xr.Dataset], cases: Cases) -> str:
    """Return each gene's sensitivities and the predicted features as text for a terminal."""
    parts = [f"{_given(found)}\n{kappa_table(found)}" for found in genes]
    return "\n\n".join(
        [*parts, f"Predicted patterns, ± the standard error over runs\n{_features(cases)}"]
    )


def _plot_factors(found: xr.Dataset, form: str, highest: float) -> Figure:
    concentration, plots = np.linspace(0, max(highest, 1.5), 40), []
    hypotheses = list(dict.fromkeys(found["hypothesis"].values))
    for hypothesis in hypotheses:
        own = found.sel(form=form, rate=found["hypothesis"] == hypothesis)
        curves = [
            Curve(
                rate,
                concentration,
                np.exp((kappa * (concentration - 1)).clip(max=100)),
                None,
                k,
                k == 3,
            )
            for k, (rate, kappa) in enumerate(
                zip(own["rate"].values, own["kappa"].values, strict=True)
            )
        ]
        plots.append(Plot("concentration / normal", "rate / control", curves))
    return draw(plots, [f"{name} hypothesis" for name in hypotheses])


def _plot_cases(cases: Cases) -> Figure:
    cell, columns = model_of(cases["control"]).cell, min(len(cases), 4)
    rows = math.ceil(len(cases) / columns)
    figure = new_figure(2.8 * columns, rows * (panel_height(cell, 2.8) + 0.3) + 0.4)
    for k, (name, agents) in enumerate(cases.items()):
        axes = figure.add_subplot(rows, columns, k + 1)
        draw_vesicles(axes, agents.isel(replicate=0, time=-1), cell)
        axes.set_title(name, fontsize=10)
    add_scale_bar(figure.axes[0], cell)
    add_state_legend(figure, model_of(cases["control"]))
    return figure


def write_knockdown(
    genes: list[xr.Dataset], cases: Cases, form: str, highest: float, folder: Path
) -> None:
    """Write the page on a knock-down's sensitivities and predictions into `folder`."""
    page, model = Page("A knock-down, and what it predicts", folder), model_of(cases["control"])
    page.paragraph(_HYPOTHESES)
    for found, title in zip(
        genes, ("Sensitivities", "Sensitivities to the second gene"), strict=False
    ):
        page.heading(title)
        page.paragraph(_given(found))
        page.table(kappa_table(found))
    page.heading("Predictions")
    page.paragraph(
        f"From the {form} κ, in the control's cell at {model.run.times[-1]:g} s, with "
        f"{model.run.replicates:,} runs each and seed {model.run.seed}. c is the concentration "
        "over the normal one. Errors are those of sampling, and leave out the uncertainty of κ. "
        + "The double knock-down holds only for genes in different pathways."
        * (len(genes) > 1)
    )
    page.figure(
        "rates",
        _plot_factors(genes[0], form, highest),
        "Each rate against the first gene's concentration.",
    )
    page.figure(
        "patterns", _plot_cases(cases), "The first run of each case. A dot's area follows its size."
    )
    page.table(_features(cases))
    names, rows = _rates(cases)
    by_rate = [[name, *(f"{row[k]:.4g}" for row in rows)] for k, name in enumerate(names, 1)]
    page.table(TextTable(["rate (1/s)", *cases], by_rate))
    page.save()
    write_csv(folder / "rates.csv", ["case", *names], rows)
    columns = ["hypothesis", "kappa", "low", "high", "factor"]
    tables = [found[columns].to_dataframe(["rate", "form"])[columns] for found in genes]
    write_csv(
        folder / "kappa.csv",
        ["gene", "rate", "form", *columns],
        ((k, *key, *row) for k, table in enumerate(tables, 1) for key, *row in table.itertuples()),
    )
