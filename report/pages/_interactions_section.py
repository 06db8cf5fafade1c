"""The part of a comparison's report on vesicles that interact."""

from functools import partial

import xarray as xr

from ...model import model_of
from ...model.kinetics import kinetics_of
from ..figures.interactions import (
    MAX_PAIRS,
    has_pair_correlation,
    plot_fields,
    plot_pair_correlation,
)
from ..figures.of_a_comparison import plots_of
from ..summaries import cautions_of, fields_table
from .html import Page


def add_interactions(
    page: Page, agents: xr.Dataset, continuum: xr.Dataset, comparison: xr.Dataset
) -> None:
    """Add what the mean field can tell, the pair correlation and the fields, if there are any."""
    if kinetics_of(model_of(continuum)).interacts or has_pair_correlation(comparison):
        _add_pairs(page, continuum, comparison)
    if "field_value" in continuum:
        _add_fields(page, agents, continuum, comparison)


def _add_pairs(page: Page, continuum: xr.Dataset, comparison: xr.Dataset) -> None:
    page.heading("What the PDE can and cannot tell")
    page.paragraph(
        "The PDE is a mean field: each vesicle feels the expected density of the others, and not "
        "the neighbours that it has. It gives the mean over many cells in the limit of many "
        "vesicles that each act weakly, and the closure in the error budget is how far these "
        "vesicles are from that limit. It does not tell how much cells differ, or how vesicles lie "
        "to each other. Where they clump it can tell that clumps begin to grow, but not where one "
        "cell's will lie, how many there will be, or how they merge. If each cell clumps in a "
        "place of its own, the mean density is smooth although no cell is."
    )
    if cautions := cautions_of(continuum):
        page.items(cautions)
    if has_pair_correlation(comparison):
        more = f" The {MAX_PAIRS} that lie furthest from 1 are drawn."
        page.figure(
            "pair_correlation",
            partial(plot_pair_correlation, comparison),
            "The agents' pairs at each distance within one cell, over those between two different "
            "cells. So the cell's shape and an uneven mean density cancel. The mean field takes "
            "it to be 1: above that vesicles gather, and below it they avoid or use up each "
            "other. Error bars are one standard error over replicates, much of which a curve's "
            "points share. Distances with too few pairs are left out."
            f"{more * (comparison.sizes['pair'] > MAX_PAIRS)}",
        )


def _add_fields(
    page: Page, agents: xr.Dataset, continuum: xr.Dataset, comparison: xr.Dataset
) -> None:
    page.heading("Fields")
    caption = "Each field's concentration. The maps of a row share their colour scale."
    if "field_value" in agents:
        caption += " Among the agents each cell has its own, which its own vesicles drive."
    page.figure("fields", partial(plot_fields, continuum, agents), caption)
    if not (plot_means := plots_of(comparison).get("field_means")):
        return
    page.figure(
        "field_means",
        partial(plot_means, comparison),
        "Each field's mean over the cytosol. The PDE's error bars leave out its closure.",
    )
    page.table(fields_table(comparison), folded_as="The numbers")
