"""Whether the agents' figures are the PDE's. The words mean what they do in `compare`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ...base.errors import InputError
from ...base.rounding import to_digits
from ...model import Model
from ...model.kinetics import kinetics_of
from ...model.variants import crowded, stays_sparse
from ._by_agents import ByAgents
from ._by_pde import ByPde
from ._steady import Figures

FEWEST_REPLICATES = 20
_CROWDING = 10
_CLEARLY, _SHOWN_AT, _AT_MOST = 2.0, 5.0, 0.8  # standard errors, twice; and of the first gap
_ENOUGH_CHANGE = 30  # vesicles², summed over the cells, for a correlation to be tested
_WORDS = {"n4": "course of N₄", "steady_n4": "steady N₄", "steady_variance": "steady variance"}


class Difference(NamedTuple):
    """One figure by the agents, less the same by the PDE."""

    name: str
    where: str
    value: float
    sampling: float  # one standard error
    slack: float  # the PDE's error, of which it has the full benefit
    freedom: int
    scale: float  # what `comparison.tolerance` is a share of, or ∞

    @property
    def sigmas(self) -> float:
        return max(abs(self.value) - self.slack, 0) / max(self.sampling, 1e-12)

    @property
    def p(self) -> float:
        return float(2 * stats.t.sf(self.sigmas, self.freedom))

    @property
    def words(self) -> str:
        return f"the {_WORDS.get(self.name, self.name)}{self.where}"


def differences(
    pde: ByPde, agents: Figures, replicates: int, nudged_replicates: int
) -> Iterator[Difference]:
    """Yield one for every figure that both sides have.

    A sample that has missed the rare counts has too small a variance. So each standard error is
    raised to what it would be if the PDE were right and the missing counts came one by one.
    """
    most = max(np.max(pde.figures["n4"][0]), 1.0)
    variance = pde.figures["steady_variance"][0]
    places = {
        "n4": [f" at {time:g} s" for time in pde.times],
        "autocorrelation": [f" over {lag:g} s" for lag in pde.lags],
        "sensitivity": [f" to {name}" for name in pde.rates],
    }
    for name in (*_WORDS, "autocorrelation", "sensitivity"):
        if name not in agents:
            continue
        (expected, slack), (seen, error) = map(np.atleast_1d, (pde.figures[name], agents[name]))
        value, freedom, scale = np.atleast_1d(seen - expected), replicates - 1, math.inf
        if name == "sensitivity":
            slack, freedom = slack + agents["step_bias"][0], 2 * nudged_replicates - 2
        elif name == "autocorrelation":
            changes = replicates * min(variance, agents["steady_variance"][0])
            value = value * (1 if changes > _ENOUGH_CHANGE else math.nan)
            error = np.sqrt(error**2 + np.abs(value) / max(changes, 1))
        else:
            scale = most if name == "n4" else max(expected * (1 + (name != "steady_n4")), 1.0)
            if name == "steady_variance" and 0 < seen < expected:  # its scatter grows with it
                error = error * math.sqrt(expected / seen)
            error = np.sqrt(error**2 + np.abs(value) / replicates)
        for where, *own in zip(
            places.get(name, [""]), *np.broadcast_arrays(value, error, slack), strict=True
        ):
            if np.isfinite(own).all():
                label, at = (name + where, "") if name == "sensitivity" else (name, where)
                yield Difference(label, at, own[0], own[1], own[2], freedom, scale)


def judged(
    model: Model, found: Sequence[Difference], pde: ByPde, progress: bool = False
) -> dict[str, Any]:
    """Return the attributes `verdict`, `p_value` and `explanation`. Bonferroni's rule holds."""
    level, tolerance = model.comparison.level, model.comparison.tolerance
    worst = min(found, key=lambda one: one.p)
    p = min(1.0, len(found) * worst.p)
    widest = max(found, key=lambda one: (one.sampling + one.slack) / one.scale)
    share = (widest.sampling + widest.slack) / widest.scale
    tests = f"{len(found)} comparisons, at a false-alarm level of {level:g} in all"
    if p >= level:
        verdict = "agree" if share < tolerance else "inconclusive"
        words = f"Sampling and discretisation error explain the differences in {tests}."
        if share >= tolerance:
            needed = 1.5 * model.run.replicates * (share / tolerance) ** 2
            remedy = f"Set run.replicates to about {to_digits(needed, 2):.0f}."
            words += f" But the errors of {widest.words} exceed comparison.tolerance. "
            words += remedy if widest.sampling > widest.slack else "Lower solver.tolerance."
        return {"verdict": verdict, "p_value": p, "explanation": words}
    verdict, words = (
        "disagree",
        (
            f"Of {tests}, {worst.words} stands out: the agents less the PDE give "
            f"{worst.value:.3g} ± {worst.sampling:.2g}, and the PDE's error is {worst.slack:.2g}."
        ),
    )
    if model.fusion.fuses or kinetics_of(model).interacts:
        failed = sorted((one for one in found if one.p * len(found) < level), key=lambda d: -d.p)
        verdict, more = _with_a_crowd(model, [*{d.name: d for d in failed}.values()], pde, progress)
        words += f" {more}"
    return {"verdict": verdict, "p_value": p, "explanation": words}


def _with_a_crowd(
    model: Model, failed: list[Difference], pde: ByPde, progress: bool
) -> tuple[str, str]:
    """Measure the same gaps with ten times the vesicles, each a tenth as strong."""
    if kinetics_of(model).interacts and {"unstable", "several"} & {*pde.notes}:
        return (
            "inconclusive",
            "Cells need not stay near a mean field that is unstable or not unique.",
        )
    # A mean is known ten times as well from such a cell, and a variance no better.
    gains = {"steady_variance": 1, "autocorrelation": 1}
    share = max((_SHOWN_AT / one.sigmas) ** 2 / gains.get(one.name, _CROWDING) for one in failed)
    replicates = max(int(min(share, 1) * model.run.replicates), FEWEST_REPLICATES)
    seed = ((model.run.seed or 0) + 2**40) % 2**63
    crowd = crowded(model, _CROWDING).with_settings(
        {"run": {"replicates": replicates, "seed": seed}}
    )
    names = [one.name for one in failed]
    rates = {name: own for name, own in pde.rates.items() if f"sensitivity to {name}" in names}
    try:
        theirs = ByPde(crowd, rates, progress, like=pde)
        agents = ByAgents(crowd, theirs, progress)
        found = differences(theirs, agents.figures(names), replicates, agents.nudged_replicates)
    except InputError as reason:
        return "inconclusive", f"The closure could not be checked: {reason}."
    again, outcomes = {one[:2]: one for one in found}, dict[str, str]()
    vesicles = {"vesicles.count": math.ceil(pde.total), "run.times": 1e-9}  # as at the steady state
    is_sparse = stays_sparse(model.with_settings(vesicles), _CROWDING)
    for first in reversed(failed):
        second = again.get(first[:2], first._replace(sampling=math.inf))
        value, error, slack = np.divide(second[2:5], _CROWDING if first.name in _WORDS else 1)
        fall, noise = abs(first.value) - abs(value), math.hypot(first.sampling, error)
        if fall > _CLEARLY * noise and abs(value) < _AT_MOST * abs(first.value):
            outcome = "closure-gap", "so the PDE's closure is not exact for this few vesicles."
        elif abs(value) - slack - abs(first.value) / 3 > _CLEARLY * noise:
            outcome = "disagree", "so the closure is not to blame."
            if is_sparse or ("variance_doubt" in theirs.notes and first.name in gains):
                outcome = "inconclusive", "but even these are too few for the approximation."
        else:
            outcome = (
                "inconclusive",
                "which cannot tell the closure's gap from a fault. Raise run.replicates.",
            )
        outcomes.setdefault(
            outcome[0],
            f"With ten times the vesicles, each a tenth as strong, the gap in {first.words} goes "
            f"from {first.value:.3g} ± {first.sampling:.2g} to {value:.3g} ± {error:.2g} on the "
            f"same scale, {outcome[1]}",
        )
    verdict = min(outcomes, key=["disagree", "inconclusive", "closure-gap"].index)
    return verdict, outcomes[verdict]
