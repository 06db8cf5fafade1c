"""Judge vesicles against a PDE result, and refine that before saying `disagree`."""

from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from ...base.errors import InputError
from ...base.threads import Workers
from ...continuum.again import finer_results
from ...geometry.placing import MARGIN
from ...model import Model
from ._binning import Binning
from ._closure import Crowded, second_ensembles
from ._decision import Refining, Verdict, decide, with_cause
from ._description import describe
from ._our_agents import as_our_agents
from ._reading import Observed, in_order_of, read
from .tests import Tests, run_tests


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


def judge(
    agents: xr.Dataset | Model,
    continuum: xr.Dataset,
    *,
    level: float | None = None,
    tolerance: float | None = None,
    visible: str = "all",
    margin: float = MARGIN,
    workers: Workers = None,
    progress: bool = False,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return what `compare` does, and the PDE result that it rests on, which may be a finer one."""
    observed = read(agents, continuum, {"level": level, "tolerance": tolerance}, visible, margin)
    first = last = _pass(observed, continuum, workers, progress)
    if first.verdict.departure:
        last = _after_refining(observed, first)
    verdict = last.verdict
    if observed.simulated and verdict.departure:  # the search takes many solves, so rough ones
        verdict = with_cause(verdict, observed.simulated, first.tests, first.binning)
    bins, in_order = last.binning.bins, last.binning.continuum
    return describe(verdict, observed, last.tests, last.crowded, bins, in_order), last.continuum


def _pass(observed: Observed, continuum: xr.Dataset, workers: Workers, progress: bool) -> _Pass:
    binning = Binning(in_order_of(observed.model, continuum), workers, progress)
    tests = run_tests(binning.evidence(observed), observed.model.comparison.level)
    crowded = second_ensembles(observed, tests, binning)
    verdict = decide(observed.model, tests, crowded, binning.bins)
    if observed.simulated and verdict.departure:
        verdict = as_our_agents(observed.simulated, tests, binning) or verdict
    return _Pass(continuum, binning, tests, crowded, verdict)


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
