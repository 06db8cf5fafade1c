"""The report on the paper's results."""

import json
from pathlib import Path

import xarray as xr

from ...model.presets import CALIBRATED, WHAT_IS_DETERMINED
from .._text_table import TextTable, with_error
from ..figures.paper import (
    SYMBOLS,
    Ensembles,
    plot_cells,
    plot_claims,
    plot_histograms,
    plot_patterns,
    plot_size_table,
)
from .html import Page


def numbers_table(table: xr.Dataset) -> TextTable:
    """Tabulate the paper's μ and σ of ln size beside our mean and 95% band."""
    names = ["paper", "mean", "mean_error", "low", "high", "inside", "all_mean", "all_mean_error"]
    chosen = table[names].sel(reading=table.attrs["chosen_reading"], drop=True)
    frame = chosen.to_dataframe(["cell", "quantity", "time"])[names]
    rows = [
        [
            cell,
            SYMBOLS[quantity],
            f"{time / 60:g}",
            with_error(*of_all),
            f"{paper:.2f}",
            with_error(mean, error),
            f"{low:.2f} to {high:.2f}",
            "inside" if inside else "outside",
        ]
        for (
            cell,
            quantity,
            time,
        ), paper, mean, error, low, high, inside, *of_all in frame.itertuples()
    ]
    return TextTable(
        [
            "cell",
            "quantity",
            "min",
            "ours, all",
            "paper",
            "ours, internal",
            "95% of those runs",
            "paper is",
        ],
        rows,
    )


def readings_table(table: xr.Dataset) -> TextTable:
    """Tabulate how well each reading of Ω reproduces the paper's two rows."""
    rows = []
    for reading in table["reading"].values:
        cells = [table.sel(reading=reading, cell=cell) for cell in table["cell"].values]
        rows.append(
            [
                f"{reading}{' (chosen)' if reading == table.attrs['chosen_reading'] else ''}",
                *(
                    f"{int(c['inside'].sum())} of 8 inside, p = {float(c['row_p_value']):.2g}"
                    for c in cells
                ),
                with_error(cells[0]["internal"], cells[0]["internal_error"]),
                " and ".join(f"{float(c['all_row_p_value']):.2g}" for c in cells),
            ]
        )
    return TextTable(
        ["reading", "control row", "cdk8 row", "internal in control", "p over all"], rows
    )


def claims_table(table: xr.Dataset) -> TextTable:
    """Tabulate the paper's claims, how each was measured, and whether it is reproduced."""
    names = ["measure", "value", "error", "compared_with", "holds"]
    rows = [
        [
            claim,
            "reproduced" if holds else "not reproduced",
            measure,
            with_error(value, error),
            other,
        ]
        for claim, measure, value, error, other, holds in table[names]
        .to_dataframe()[names]
        .itertuples()
    ]
    return TextTable(["the paper's claim", "outcome", "measure", "measured", "compared with"], rows)


def _headline(table: xr.Dataset) -> str:
    inside = int(table["inside"].sel(reading=table.attrs["chosen_reading"]).sum())
    return (
        f"{inside} of the paper's 16 numbers lie inside our 95% band, and "
        f"{int(table['holds'].sum())} of its {table.sizes['claim']} claims are reproduced"
    )


def reproduction_summary(table: xr.Dataset) -> str:
    """Return the paper's numbers and claims, held against ours, as text for a terminal."""
    claims = "\n".join(f"{row[1]:>14}   {row[0]}" for row in claims_table(table).rows)
    return f"{numbers_table(table)}\n\n{readings_table(table)}\n\n{claims}\n\n{_headline(table)}."


def write_reproduction(table: xr.Dataset, ensembles: Ensembles, folder: Path) -> None:
    """Write the page on the paper's results into `folder`."""
    page, attrs = Page("The results of Birbaumer and Schweitzer (2011)", folder), table.attrs
    missed = table["claim"].values[~table["holds"].values]
    rows_p = table["row_p_value"].sel(reading=attrs["chosen_reading"]).values
    page.banner(
        "inconclusive" if len(missed) else "agree",
        _headline(table),
        f"Taken as whole rows, the paper's numbers are like one of our runs with p = "
        f"{rows_p[0]:.2g} (control) and {rows_p[1]:.2g} (cdk8). "
        + (f"Not reproduced: {'; '.join(missed)}." if len(missed) else ""),
    )
    page.paragraph(
        f"{attrs['replicates']:,} runs of each cell, seed {attrs['seed']}, with Ω read as "
        f"“{attrs['chosen_reading']}”. The paper gives neither its cells' dimensions, nor the "
        "constants of fusion, nor the initial sizes. The cells are ours. The rest was calibrated "
        "on the control row alone, and the same values then predict the CDK8 row."
    )
    page.paragraph(
        "The paper does not say over which vesicles its table is taken. We hold it against the "
        "internal ones (states 0 to 3), which are what a microscope shows as spots, and give the "
        "figures over all beside them. This reading is our inference, made with both rows in "
        "view. So the CDK8 row is no blind test of it."
    )
    page.heading("Cells and patterns")
    page.figure(
        "cells",
        plot_cells(ensembles),
        "Microtubules are the rays from the MTOC (+), also behind the nucleus; 48 are drawn.",
    )
    page.figure(
        "patterns",
        plot_patterns(ensembles),
        "The first run of each cell. A dot's area is in proportion to the vesicle's size.",
    )
    page.figure(
        "histograms",
        plot_histograms(ensembles),
        "The internal vesicles' sizes in those runs, and the log-normal of eq. 10 fitted to each.",
    )
    page.heading("The table of μ and σ")
    page.figure(
        "table",
        plot_size_table(table),
        "The paper's table appears to be one run, so it is held against the spread of single runs.",
    )
    page.table(numbers_table(table))
    page.heading("The three readings of Ω")
    page.paragraph(
        "Each reading has its own calibration. The numbers of one run move together, so lying "
        "inside every band is a weak test: p is the share of our runs that lie further from our "
        "mean than the paper's whole row does, and cannot fall below one in the number of runs. "
        "The paper counts about 200 internal vesicles; ours are counted at 15 min. The last "
        "column has both rows' p if the table is read over all vesicles."
    )
    page.table(readings_table(table))
    flat = {name: keys["fusion"] | keys["vesicles"] for name, keys in CALIBRATED.items()}
    rows = [[name, *(f"{value:g}" for value in keys.values())] for name, keys in flat.items()]
    page.table(TextTable(["reading", *flat[attrs["chosen_reading"]]], rows))
    page.paragraph(WHAT_IS_DETERMINED)
    page.heading("The claims about patterns")
    page.paragraph(
        "Measured at 15 min. Large means the largest tenth of the internal vesicles. A difference "
        "counts as reproduced when it has the paper's sign and exceeds three standard errors."
    )
    page.table(claims_table(table), prose=True)
    page.figure(
        "claims",
        plot_claims(table),
        "Each claim's measure, with three standard errors, beside what it is compared with.",
    )
    versions = json.loads(attrs["versions"])
    page.table(
        TextTable(["library", "version"], [list(pair) for pair in versions.items()]),
        folded_as="Versions",
    )
    page.save()
