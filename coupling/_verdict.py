"""From tests and error budgets to a verdict in plain words."""

import math
from typing import NamedTuple

import numpy as np

from ..model import MODES, Model
from ..model._states import STATE_OF_MODE
from ._counting import Bins
from ._evidence import Evidence, Paired
from ._sampling import Independent


class Test(NamedTuple):
    name: str
    evidence: Evidence
    pair: Paired
    p: float


class Budget(NamedTuple):
    """Total variations over regions and modes, at one time."""

    difference: float
    sampling: float
    discretisation: float

    @property
    def resolution(self) -> float:
        return self.sampling + self.discretisation


def judge(
    model: Model,
    bins: Bins,
    sampling: Independent,
    tests: list[list[Test]],
    budgets: list[Budget],
) -> dict[str, str | float]:
    """The verdict, its explanation, its p-value, and the time that decides it."""
    every = [test for row in tests for test in row]
    worst = min(every, key=lambda test: test.p)
    # Bonferroni's correction holds however the tests depend on each other, as snapshots do.
    p = min(1.0, worst.p * len(every))
    strayed = max((test.evidence for test in every), key=lambda evidence: evidence.outside)
    widest = int(np.argmax([budget.resolution for budget in budgets]))
    budget, time = budgets[widest], tests[widest][0].evidence.time

    if strayed.outside:
        verdict, p, time = "disagree", 0.0, strayed.time
        words = f"At {time:g} s, {strayed.outside:,} agents lie outside the PDE's cytosol."
    elif p < model.comparison.level:
        verdict, time = "disagree", worst.evidence.time
        words = _unexplained(model, p) + _where(worst, bins, sampling) + _engine_caveat(model)
    elif budget.resolution >= model.comparison.tolerance:
        verdict, words = "inconclusive", _too_wide(model, budget, sampling.replicates)
    else:
        verdict, words = "agree", _explained(model, budget, time)
    return {"verdict": verdict, "explanation": words, "p_value": p, "deciding_time": time}


def _explained(model: Model, budget: Budget, time: float) -> str:
    return (
        "Sampling and discretisation error explain the difference between the agents and the "
        f"PDE at every time. The error budget is widest at {time:g} s: {budget.sampling:.2%} from "
        f"sampling and {budget.discretisation:.2%} from discretisation, against a difference of "
        f"{budget.difference:.2%} and a tolerance of {100 * model.comparison.tolerance:g}%."
    )


def _too_wide(model: Model, budget: Budget, replicates: int) -> str:
    tolerance, steps = model.comparison.tolerance, []
    left = tolerance - budget.discretisation
    if left < tolerance / 2:
        left = tolerance / 2
        shrink = math.ceil(budget.discretisation / left)
        steps.append(f"divide mesh.size by {shrink}")
    if budget.sampling >= left:
        # Nearly empty bins gain more slowly than 1/√N, hence the margin.
        needed = 1.5 * replicates * (budget.sampling / left) ** 2
        digit = 10 ** max(int(math.log10(needed)) - 1, 0)
        steps.append(f"raise run.replicates to {math.ceil(needed / digit) * digit} or more")
    return (
        "Nothing contradicts the PDE, but the comparison is too blunt to confirm it: sampling "
        f"({budget.sampling:.2%}) and discretisation ({budget.discretisation:.2%}) together exceed "
        f"the tolerance of {100 * tolerance:g}%. To settle it, {' and '.join(steps)}."
    )


def _unexplained(model: Model, p: float) -> str:
    size = f"= {p:.1e}" if p > 1e-15 else "< 1e-15"
    return (
        "Sampling and discretisation error do not explain the difference "
        f"(p {size}, level {model.comparison.level:g}). "
    )


def _where(test: Test, bins: Bins, sampling: Independent) -> str:
    """The mode that stands out, and the place where it does."""
    by_region = test.name == "regions"
    pair = test.evidence.regions if by_region else test.evidence.bands
    residual = np.abs(pair.residual(sampling.scatter(pair)))
    named = test.name.removesuffix(" count")
    mode = MODES.index(named) if named in MODES else int(residual.max(axis=1).argmax())
    place = int(residual[mode].argmax())
    if by_region:
        centre = bins.regions.centre[place]
        there = f"around ({centre.real:g}, {centre.imag:g}) µm"
    else:
        there = f"about {bins.bands.centre[place]:g} µm from the MTOC"

    def figures(pair: Paired, place: int) -> str:
        mean, error = pair.mean[mode, place], sampling.standard_error(pair)[mode, place]
        return f"{mean:.4g} ± {error:.2g} agents against {pair.expected[mode, place]:.4g}"

    return (
        f"It is clearest at {test.evidence.time:g} s, in state {STATE_OF_MODE[mode]} "
        f"({MODES[mode]}), {there}: {figures(pair, place)} in the PDE. "
        f"In the whole cell that state has {figures(pair.totals(), 0)}."
    )


def _engine_caveat(model: Model) -> str:
    if model.run.engine != "fixed-step":
        return ""
    return " The fixed-step engine's own bias is not in the budget: try a smaller run.time_step."
