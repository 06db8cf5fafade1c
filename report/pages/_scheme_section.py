"""The part of a report that shows the model: its diagram, its transitions and its equations."""

from functools import partial

from ...model import Model
from ...model.kinetics import kinetics_of
from .._equations import equations, groups_of, notation
from ..figures.diagram import MAX_LABELLED, plot_scheme
from ..summaries import transitions_table
from .html import Page

_MAX_UNFOLDED = 8  # modes whose equations are shown at once


def add_scheme(page: Page, model: Model) -> None:
    """Add the diagram of the PDE's model, its equations, and their LaTeX source to a page."""
    kinetics = kinetics_of(model)
    page.heading("The scheme")
    page.figure(
        "scheme",
        partial(plot_scheme, model),
        "Solid arrows are transitions, with their rates in 1/s; from outside, in vesicles a "
        "second. f marks a profile in space, and h(t) a schedule. Dashed arrows are what a wall "
        "does; without one, it reflects a state that diffuses and stalls one that only drifts. A "
        f"positive v points away from the MTOC. Rates of 0 are left out, and over {MAX_LABELLED} "
        "arrows carry no labels.",
    )
    if kinetics.scheme.transitions:
        page.table(transitions_table(model), folded_as="All transitions")
    page.heading("The equations that were solved")
    page.paragraph(notation(model))
    is_short = len(kinetics.modes) <= _MAX_UNFOLDED
    page.equations(groups_of(model), folded_as=None if is_short else "Equations, state by state")
    page.source("equations.tex", equations(model), "LaTeX source, also in figures/equations.tex")
