"""The report of a comparison."""

import json
import os
from functools import partial
from pathlib import Path

import xarray as xr

from ...coupling.verdict.findings import verdict_of
from ...formats.results.staging import staged
from ...model import model_of
from ...model.keys import flattened
from .._methods import methods
from .._text_table import TextTable
from ..drawing.states import MAX_STATES_SHOWN, looks_of
from ..figures.curves import plot_counts, plot_n4, plot_profiles
from ..figures.density import plot_density
from ..figures.maps import plot_maps, plot_total_maps
from ..figures.of_a_comparison import plots_of
from ..figures.sizes import plot_growth, plot_sizes
from ..figures.snapshots import plot_first_run, plot_measured, plot_snapshots
from ..movie.frames import MAX_VESICLES, frames_of
from ..movie.player import add_player
from ..summaries import (
    agents_and_pde,
    budget_table,
    causes_table,
    closure_in_words,
    describe,
    frames,
    has_internal_sizes,
    headline,
    n4_table,
    sizes_table,
)
from ._interactions_section import add_interactions
from ._rendering import FORMATS
from ._scheme_section import add_scheme
from .html import Page
from .motion import add_motion

# With the figures that only some reports have, so that a new report clears an old one's.
REPORT_FILES = (
    "report.html",
    "figures/",
    *(
        f"figures/{name}.{kind}"
        for name in (
            *("growth", "sizes", "n4", "counts", "maps_by_time", "formulas"),
            *("fields", "field_means", "pair_correlation"),
        )
        for kind in FORMATS
    ),
)


def write(
    agents: xr.Dataset,
    continuum: xr.Dataset,
    comparison: xr.Dataset,
    folder: str | os.PathLike[str],
    *,
    force: bool = False,
) -> None:
    """Write the report of a comparison: a self-contained report.html, and figures/ beside it.

    Parameters
    ----------
    agents
        The result of `agent.simulate`, or the table or simulator's files, that was compared.
    continuum
        The result of `continuum.solve` that was compared.
    comparison
        What `coupling.compare` made of the two.
    folder
        Where to write. It is made if it does not exist.
    force
        Whether to replace an earlier report. Without it, one raises an InputError.
    """
    with staged(Path(folder).expanduser(), REPORT_FILES, force=force) as scratch:
        write_report(agents, continuum, comparison, scratch)


def write_report(
    agents: xr.Dataset, continuum: xr.Dataset, comparison: xr.Dataset, folder: Path
) -> None:
    """Write a comparison's page and figures straight into `folder`, without staging them."""
    page = Page(f"Agents and PDE in cell {model_of(comparison).cell.name}", folder)
    page.paragraph(f"{describe(comparison)}. The mesh has {continuum.sizes['element']:,} elements.")
    _verdict(page, comparison)
    _patterns(page, agents, continuum, comparison)
    add_interactions(page, agents, continuum, comparison)
    if "sizes" in (plots := plots_of(comparison)):
        _sizes(page, comparison)
    if "n4" in plots:
        _membrane(page, comparison)
    elif "counts" in plots:
        _counts(page, comparison)
    add_motion(
        page, model_of(continuum).with_settings({"run.seed": model_of(comparison).run.seed or 0})
    )
    add_scheme(page, model_of(continuum))
    _methods(page, comparison, continuum)
    _details(page, comparison)
    page.save()


def _verdict(page: Page, comparison: xr.Dataset) -> None:
    found = verdict_of(comparison)
    page.banner(found.verdict, headline(found), found.explanation)
    if found.differences:
        page.paragraph("The two sides were run with different settings:")
        page.items(list(found.differences))
    if found.causes:
        page.paragraph(
            "These single numbers come nearest to explaining the difference. Each is fitted with "
            "all others as they are, and the p-value is that of the counts with the fitted value."
        )
        page.table(causes_table(found.causes))
    page.heading("Error budget")
    page.paragraph(
        "Each figure is a total variation over 2 µm regions and modes: the share of the vesicles "
        "that would have to move for the two sides to match. Sampling is what a perfect match "
        "would show on average, with this many agents. Discretisation is how much the PDE "
        "changes when its steps in space and time are doubled."
    )
    if "closure" in comparison:
        by_fusion = ", with the vesicles that fusion has removed as one more bin"
        page.paragraph(
            "Closure is the gap that is left when sampling noise is taken out, over 1 µm bands "
            f"and modes{by_fusion * model_of(comparison).fusion.active}."
        )
    page.table(budget_table(comparison))


def _patterns(
    page: Page, agents: xr.Dataset, continuum: xr.Dataset, comparison: xr.Dataset
) -> None:
    page.heading("One cell, and its expected density")
    add_player(page, agents, continuum)
    if agents.attrs["kind"] == "simulation":
        figure = partial(plot_first_run, frames_of(agents, continuum))
        caption = f"Up to {MAX_VESICLES:,} particles of the first run, where its file puts them."
    elif "table" in comparison.attrs:
        figure = partial(plot_measured, agents, comparison)
        caption = "Up to 3,000 rows of the table, where it puts them."
    else:
        figure = partial(plot_snapshots, agents)
        caption = (
            "The first replicate (at most 3,000 of its vesicles). A dot's area follows its size."
        )
    page.figure("snapshots", figure, f"{caption} The cross is the MTOC, and y points up.")
    page.figure(
        "density",
        lambda: plot_density(continuum),
        "The PDE's density n(r, t) in the cytosol. A band shows any vesicles on the walls.",
    )
    page.heading("Agents beside the PDE")
    if (states := comparison.sizes["state"] - 1) > MAX_STATES_SHOWN:
        page.paragraph(
            f"The figures show the fullest {MAX_STATES_SHOWN} of the {states} states. The verdict, "
            "the total and the table of counts cover them all."
        )
    found = verdict_of(comparison)
    time = None if found.verdict in ("agree", "inconclusive") else found.deciding_time
    page.figure(
        "maps",
        lambda: plot_maps(comparison, time),
        "Each state by region, with vesicles on a wall counted in the region behind it. The two "
        "maps of a state share their colour scale. Residuals are in units of sampling and "
        "discretisation error together: where the sides agree they look like noise, mostly "
        "within ±2.",
    )
    if comparison["agent_count"].size > 1:
        page.figure(
            "maps_by_time",
            lambda: plot_total_maps(comparison),
            "All states together, through time.",
        )
    page.figure(
        "profiles",
        lambda: plot_profiles(comparison),
        f"Vesicles in 1 µm bands of the distance {model_of(comparison).cell.filaments.where}, "
        "walls included. Error bars are one standard error, and may be smaller than their points.",
    )


def _sizes(page: Page, comparison: xr.Dataset) -> None:
    page.heading("Number, sizes and mass")
    page.figure(
        "growth",
        lambda: plot_growth(comparison),
        "The number of vesicles, and the mean μ and deviation σ of ln size"
        f"{closure_in_words(comparison)}. Error bars are one standard error over replicates.",
    )
    page.table(sizes_table(comparison))
    if has_internal_sizes(comparison):
        page.paragraph(
            "That table is over all vesicles. This one is over the internal ones, which are not "
            "bound to the membrane, and which a microscope shows as spots."
        )
        page.table(sizes_table(comparison, internal=True))
    page.figure(
        "sizes",
        lambda: plot_sizes(comparison),
        "The size distribution, with each vesicle shared between the two nearest size classes on "
        "both sides; and below it where the mass is.",
    )


def _counts(page: Page, comparison: xr.Dataset) -> None:
    page.heading("Vesicles in each state")
    page.figure(
        "counts",
        lambda: plot_counts(comparison),
        "The vesicles of one cell, walls included. Error bars are one standard error, and may be "
        "smaller than their points. The numbers are under Details.",
    )


def _membrane(page: Page, comparison: xr.Dataset) -> None:
    page.heading("Vesicles on the membrane, N₄")
    model = model_of(comparison)
    exact = model.effective_rates.recycling == "any" and not model.fusion.active
    page.figure(
        "n4",
        lambda: plot_n4(comparison),
        "Eq. 8 assumes that every internal vesicle can return to the membrane, and that none "
        + (
            "fuses. Both hold here."
            if exact
            else "fuses. That is not so here, and it need not match."
        )
        + " It plays no part in the verdict.",
    )
    page.table(n4_table(comparison))


def _methods(page: Page, comparison: xr.Dataset, continuum: xr.Dataset) -> None:
    page.heading("Methods, for a paper")
    page.paragraph(
        "This text is also in figures/methods.txt. Each figure is there as PDF and PNG, with "
        "its numbers as CSV."
    )
    page.quotation("methods.txt", methods(comparison, continuum))


def _details(page: Page, comparison: xr.Dataset) -> None:
    page.heading("Details")
    page.paragraph(
        "Agents' figures carry one standard error, the PDE's their estimated discretisation "
        f"error. The PDE's negative values sum to at most {comparison.attrs['undershoot']:.1e} of "
        "all vesicles."
    )
    looks = looks_of(model_of(comparison))
    counts = [
        [f"{float(frame['time']):g}", looks[state].text, *agents_and_pde(frame.sel(state=state))]
        for frame in frames(
            comparison[["agent_count", "agent_count_error", "pde_count", "pde_count_error"]]
        )
        for state in comparison["state"].values
    ]
    page.table(
        TextTable(["time (s)", "state", "agents", "PDE"], counts), folded_as="Counts by state"
    )
    p_values = [
        [f"{time:g}", *(f"{p:.2g}" for p in row)]
        for time, row in zip(comparison["time"].values, comparison["p_value"].values, strict=True)
    ]
    page.table(
        TextTable(["time (s)", *comparison["test"].values], p_values),
        folded_as="p-values, before the correction for their number",
    )
    settings = json.loads(comparison.attrs["settings"])
    if rates := json.loads(comparison.attrs["effective_rates"]):
        settings["rates"] = rates
    for_the_pde = json.loads(comparison.attrs["continuum_settings"])
    settings |= {name: for_the_pde.get(name, {}) for name in ("mesh", "solver")}
    settings["cell"]["mtoc"] = comparison["mtoc"].values.round(4).tolist()
    settings["versions"] = json.loads(comparison.attrs["versions"])
    rows = [[key, str(value)] for key, value in flattened(settings).items()]
    note = " (rates as simulated, after any reduced rates)" * bool(rates)
    page.table(
        TextTable(["setting", "value"], rows),
        folded_as=f"Settings{note} and versions",
    )
