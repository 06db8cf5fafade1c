"""Step 4 of a comparison: from the tests and the error budget to a verdict, as data."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...model import Model
from ...model.kinetics import kinetics_of
from ..statistics.paired import Paired
from ..statistics.sampling import Sampling
from ._binning import Binning
from ._budget import Budget, budget_of
from ._cause import Cause, likely_causes
from ._closure import Crowded, clearly_closer, exact_failures, gaps_in, persists
from ._gaps import Gap, closure_error, gap
from ._simulated import Simulated
from .bins import MeshBins
from .tests import Test, Tests


@dataclass(frozen=True)
class Figures:
    """One figure from the vesicles, with its standard error, and the same from the PDE."""

    observed: float
    error: float
    pde: float
    pde_error: float


@dataclass(frozen=True)
class Departure:
    """Where the counts differ most. A place is a region's (x, y) or a band's distance, in µm."""

    state: int | None  # None for a table without states
    name: str
    place: tuple[float, ...]
    there: Figures
    whole_cell: Figures
    clearest: tuple[str, Figures] | None  # a figure other than a count, if that failed worst


@dataclass(frozen=True)
class Crowding:
    """What ten times the vesicles did to the clearest gap, and to the gap in total variation."""

    quantity: str
    gaps: tuple[Gap, Gap]
    variations: tuple[Gap, Gap]


@dataclass(frozen=True)
class Remedy:
    """What would bring the error budget within the tolerance. None means as it is."""

    refine_mesh_by: int | None
    replicates: int | None


@dataclass(frozen=True)
class Refining:
    """The elements of the PDE that was given, and of each finer one; and what stopped that."""

    elements: tuple[int, ...]
    obstacle: str = ""


@dataclass(frozen=True)
class Verdict:
    """The outcome, the time in s that decided it, and its grounds."""

    verdict: str
    p_value: float
    deciding_time: float
    budget: Budget | None = None
    remedy: Remedy | None = None
    agents_outside: int = 0
    departure: Departure | None = None
    crowding: Crowding | None = None
    first_departure: Departure | None = None  # at the earliest time at which a test fails
    first_time: float | None = None
    causes: tuple[Cause, ...] = ()
    refining: Refining | None = None  # if the PDE that was given did not pass


def with_cause(verdict: Verdict, simulated: Simulated, tests: Tests, binning: Binning) -> Verdict:
    """Add to a `disagree` of another simulator where it sets in, and what could explain it."""
    if verdict.departure is None:
        return verdict
    test = min(tests.failed, key=lambda test: (test.evidence.time, test.p))
    first = _departure(simulated.model, test, binning.bins)
    causes = likely_causes(simulated, tests, binning, simulated.rows.names.index(first.name))
    return replace(verdict, first_departure=first, first_time=test.evidence.time, causes=causes)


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
        test = max(staying or tests.failed, key=lambda test: _significance(gap(test.view.pair)))
        own, other = test.evidence, crowded.evidence[test.evidence.time]
        variations = closure_error(own), closure_error(other, own)
        crowding = Crowding(test.view.words, gaps_in(test, crowded), variations)
        if clearly_closer(*crowding.gaps):
            return Verdict("closure-gap", tests.p, own.time, crowding=crowding)
    departure = _departure(model, test, bins)
    return Verdict("disagree", tests.p, test.evidence.time, departure=departure, crowding=crowding)


def _significance(found: Gap) -> float:
    return found.value / max(found.error, 1e-12)


def _departure(model: Model, test: Test, bins: MeshBins) -> Departure:
    """Find the row that stands out in a failed test, and the place where it does."""
    evidence, view, by_region = test.evidence, test.view, test.name == "regions"
    sampling, rows = evidence.sampling, evidence.rows
    pair = evidence.regions if by_region else evidence.bands
    residual = np.abs(pair.residual(sampling.scatter(pair)))
    row = int(residual.max(axis=1).argmax()) if view.row is None else view.row
    place = int(residual[row].argmax())
    centre = (bins.regions if by_region else bins.bands).centre[place].item()

    def figures(pair: Paired, *at: int) -> Figures:
        sides = pair.mean, sampling.standard_error(pair), pair.expected, pair.bound
        return Figures(*(float(side[at]) for side in sides))

    is_other_figure = view.keeps_mass or test.name in ("mu", "sigma")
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
