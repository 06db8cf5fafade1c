"""`compare`: read what is given, bin both sides, test them, and explain the verdict.

Before a `disagree`, the two middle steps are repeated with a finer PDE.
"""

from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from ...base.errors import InputError
from ...base.threads import Workers
from ...continuum.again import finer_results, holds_its_solution
from ...geometry.placing import MARGIN
from ...model import Model
from ...model.kinetics import kinetics_of
from ...model.presentation import presented
from ._binning import Binning
from ._cause import with_cause
from ._closure import Crowded, second_ensembles
from ._decision import decide
from ._description import describe
from ._mean_field import qualified
from ._our_agents import as_our_agents
from ._reading import Observed, in_order_of, read
from .findings import Refining, Verdict
from .significance import Tests, run_tests


class _Pass(NamedTuple):
    """One PDE result, and what came of holding the vesicles against it."""

    continuum: xr.Dataset
    binning: Binning
    tests: Tests
    crowded: Crowded | None
    verdict: Verdict

    @property
    def is_near(self) -> bool:
        """Whether the sides differ, but by so little that the PDE's error could be the cause."""
        return bool(self.verdict.departure) and all(test.is_near for test in self.tests.failed)

    @property
    def needs_refining(self) -> bool:
        """A finer mean field is dear, and cannot mend a wide gap to agents of other equations."""
        found = self.verdict.mean_field
        return self.is_near if found and not found.same_equations else bool(self.verdict.departure)


def compare(
    agents: xr.Dataset | Model,
    continuum: xr.Dataset,
    *,
    level: float | None = None,
    tolerance: float | None = None,
    visible: str = "all",
    margin: float = MARGIN,
    workers: Workers = None,
    progress: bool = False,
) -> xr.Dataset:
    """Judge whether an ensemble and a PDE solution agree, at the times that they share.

    The data are judged as they are, as shares of the initial count, even if the two sides'
    settings differ. If they disagree and vesicles fuse or interact, a second ensemble is simulated
    to see whether the PDE's closure is the cause. For the pair closure, that takes a second solve.
    Before a `disagree`, the PDE is solved again with shorter steps, from the result's own settings.

    Parameters
    ----------
    agents
        A result of `agent.simulate`. Or a model, whose ensemble is then counted as it is
        simulated, and so can be of any size. Or a table from `formats.load_vesicles`, with or
        without states, of which only shares are compared. Or another simulator's particles from
        `formats.load_simulation`, which are judged as agents are; after a "disagree", the single
        rate that would explain it best is searched for.
    continuum
        A result of `continuum.solve` or `continuum.steady_state`.
    level
        The chance of a false `disagree`, for the verdict as a whole. By default it is the
        setting `comparison.level`.
    tolerance
        The widest error budget that counts as agreement, as a share of the vesicles. By default
        it is the setting `comparison.tolerance`.
    visible
        For a table: "all", or "internal" if it lacks the vesicles on the membrane.
    margin
        For a table or another simulator: vesicles within this many µm of the cytosol move onto its
        wall, and the others outside it are left out.
    workers
        For any agents that are simulated here: a number of threads, or an executor.
    progress
        Whether to show progress bars on standard error.

    Returns
    -------
    xarray.Dataset
        Both sides' counts with their errors, the error budget and every test's p-value. Its
        attribute `verdict` is "agree", "inconclusive", "disagree" or "closure-gap". `findings`
        holds the grounds as JSON, and `explanation` holds them in words. `differences` lists the
        settings in which the two sides differ. With interactions it also holds the fields' means,
        and the agents' `pair_correlation` by time, pair of states and separation in µm.

    Examples
    --------
    >>> from vesicula import agent, continuum, coupling, formats
    >>> run = {"times": 60, "replicates": 200, "seed": 1}
    >>> model = formats.load_model("baseline", {"run": run, "mesh.size": 1})
    >>> coupling.compare(agent.simulate(model), continuum.solve(model)).attrs["verdict"]
    'agree'
    """
    observed = read(agents, continuum, {"level": level, "tolerance": tolerance}, visible, margin)
    first = last = _pass(observed, continuum, workers, progress)
    if first.needs_refining:
        last = _after_refining(observed, first)
    verdict = last.verdict
    if observed.simulated and verdict.departure:  # the search takes many solves, so rough ones
        verdict = with_cause(verdict, observed.simulated, first.tests, first.binning)
    bins, in_order = last.binning.bins, last.binning.continuum
    comparison = describe(verdict, observed, last.tests, last.crowded, bins, in_order)
    if last.continuum is not continuum:
        comparison.encoding["continuum"] = last.continuum  # for the report, and to be saved
    return presented(comparison)


def _pass(observed: Observed, continuum: xr.Dataset, workers: Workers, progress: bool) -> _Pass:
    binning = Binning(in_order_of(observed.model, continuum), workers, progress)
    tests = run_tests(binning.evidence(observed), observed.model.comparison.level)
    crowded = second_ensembles(observed, tests, binning)
    verdict = decide(observed.model, tests, crowded, binning.bins)
    if _may_hide_a_fault(verdict, observed.model) and not holds_its_solution(continuum, progress):
        verdict = decide(observed.model, tests, None, binning.bins)
        return _Pass(continuum, binning, tests, None, verdict)
    verdict = qualified(verdict, observed, tests, crowded, binning.continuum)
    if observed.simulated and verdict.departure:
        verdict = as_our_agents(observed.simulated, tests, binning) or verdict
    return _Pass(continuum, binning, tests, crowded, verdict)


def _may_hide_a_fault(verdict: Verdict, model: Model) -> bool:
    """Whether a mean field's gap has shrunk, but some of it is left."""
    is_left = verdict.crowding is not None and not verdict.crowding.vanishes
    return verdict.verdict == "closure-gap" and is_left and kinetics_of(model).interacts


def _after_refining(observed: Observed, last: _Pass) -> _Pass:
    """Refine once, and then for as long as the PDE's error is a fair part of the difference."""
    workers, progress = last.binning.workers, last.binning.progress
    elements, obstacle = [last.continuum.sizes["element"]], ""
    try:
        for finer in finer_results(last.continuum, progress):
            last = _pass(observed, finer, workers, progress)
            elements.append(finer.sizes["element"])
            if not last.is_near:
                break
    except InputError as error:
        obstacle = str(error) * (len(elements) == 1)
    verdict = replace(last.verdict, refining=Refining(tuple(elements), obstacle))
    if last.is_near and not obstacle:
        verdict = replace(verdict, verdict="inconclusive", crowding=None)
    return last._replace(verdict=verdict)
