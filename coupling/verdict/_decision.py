"""The end of step 3: from the tests and the error budget to a verdict."""

import math

import numpy as np

from ...model import Model
from ...model.kinetics import kinetics_of
from ..statistics.paired import Paired
from ..statistics.sampling import Sampling
from ._closure import (
    Crowded,
    clearly_closer,
    exact_failures,
    gaps_in,
    persists,
    significance,
    vanishes,
)
from ._gaps import budget_of, closure_error, gap
from .bins import MeshBins
from .findings import Budget, Crowding, Departure, Figures, Remedy, Verdict
from .significance import Test, Tests


def decide(model: Model, tests: Tests, crowded: Crowded | None, bins: MeshBins) -> Verdict:
    """Reach the verdict, in the same way for agents and for tables."""
    strayed = max(tests.evidence, key=lambda item: item.outside)
    if strayed.outside:
        return Verdict("disagree", 0.0, strayed.time, agents_outside=strayed.outside)
    if tests.failed:
        return _unexplained(model, tests, crowded, bins)
    budgets = [(budget_of(item), item) for item in tests.evidence]
    budget, widest = max(budgets, key=lambda found: found[0].resolution)
    remedy = _remedy(model.comparison.tolerance, budget, widest.sampling)
    return Verdict("inconclusive" if remedy else "agree", tests.p, widest.time, budget, remedy)


def _unexplained(model: Model, tests: Tests, crowded: Crowded | None, bins: MeshBins) -> Verdict:
    crowding = None
    if crowded is None:
        test = min(exact_failures(model, tests) or tests.failed, key=lambda test: test.p)
    else:
        staying = [test for test in tests.failed if persists(test, crowded)]
        test = max(staying or tests.failed, key=lambda test: significance(gap(test.view.pair)))
        own, other = test.evidence, crowded.evidence[test.evidence.time]
        variations = closure_error(own), closure_error(other, own)
        is_gone = kinetics_of(model).interacts and vanishes(tests, crowded)
        crowding = Crowding(test.view.words, gaps_in(test, crowded), variations, is_gone)
        if is_gone or clearly_closer(*crowding.gaps):
            return Verdict("closure-gap", tests.p, own.time, crowding=crowding)
    departure = departure_in(model, test, bins)
    return Verdict("disagree", tests.p, test.evidence.time, departure=departure, crowding=crowding)


def departure_in(model: Model, test: Test, bins: MeshBins) -> Departure:
    """Find the row that stands out in a failed test, and the place where it does."""
    evidence, view, by_region = test.evidence, test.view, test.name == "regions"
    sampling, rows = evidence.sampling, evidence.rows
    pair = evidence.regions if by_region else evidence.bands
    residual = np.abs(pair.residual(sampling.scatter(pair)))
    # A gap in the number of vesicles is spread over all places, where noise may well be larger.
    shown = evidence.totals() if test.name == "number" else pair
    largest = np.abs(shown.residual(sampling.scatter(shown))).max(axis=1)
    row = int(largest.argmax()) if view.row is None else view.row
    place = int(residual[row].argmax())
    centre = (bins.regions if by_region else bins.bands).centre[place].item()

    def figures(pair: Paired, *at: int) -> Figures:
        sides = pair.mean, sampling.standard_error(pair), pair.expected, pair.bound
        return Figures(*(float(side[at]) for side in sides))

    is_other_figure = view.keeps_mass or test.name == "number" or not view.pair.unit
    return Departure(
        kinetics_of(model).states.index(rows.states[rows.state[row]]) if rows.states else None,
        rows.names[row],
        (centre.real, centre.imag) if by_region else (centre,),
        figures(pair, row, place),
        figures(evidence.totals(), row, 0),
        (view.words, figures(view.pair, 0, 0)) if is_other_figure else None,
    )


def _remedy(tolerance: float, budget: Budget, sampling: Sampling) -> Remedy | None:
    factor, replicates, needed = None, None, float(sampling.fewest_replicates)
    if budget.resolution >= tolerance:
        left = max(tolerance - budget.discretisation, tolerance / 2)
        if budget.discretisation > tolerance / 2:
            factor = math.ceil(budget.discretisation / left)
        if budget.sampling >= left:
            # Nearly empty bins gain more slowly than 1/√N, hence the margin.
            needed = max(needed, 1.5 * sampling.replicates * (budget.sampling / left) ** 2)
    if needed > sampling.replicates:
        digit = 10 ** max(int(math.log10(needed)) - 1, 0)
        replicates = math.ceil(needed / digit) * digit
    return Remedy(factor, replicates) if factor or replicates else None
