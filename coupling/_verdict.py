"""From tests and error budgets to a verdict in plain words."""

import math
from typing import NamedTuple

import numpy as np

from ..model import MODES, Model
from ..model._states import STATE_OF_MODE
from ._closure import CROWDING, Crowded, Gap, clearly_closer, closure_error, gap, gaps_in, persists
from ._counting import Bins
from ._evidence import Paired
from ._sampling import Sampling
from ._tests import MASS_TESTS, Test

_QUANTITIES = {
    "number": "the number of vesicles",
    "bands": "the counts by distance",
    "regions": "the counts by region",
    "mass by band": "the mass by distance",
    "sizes": "the counts by size",
    "mu": "the mean of ln size",
    "sigma": "the deviation of ln size",
}


class Budget(NamedTuple):
    """Total variations over regions and modes, at one time."""

    difference: float
    sampling: float
    discretisation: float

    @property
    def resolution(self) -> float:
        return self.sampling + self.discretisation


class Verdict(NamedTuple):
    verdict: str
    explanation: str
    p_value: float
    deciding_time: float


class Trial:
    """All tests of one comparison, and what they come to."""

    def __init__(self, model: Model, bins: Bins, sampling: Sampling, tests: list[Test]) -> None:
        self._model, self._bins, self._sampling = model, bins, sampling
        # Bonferroni's correction holds however the tests depend on each other, as snapshots do.
        self._p = min(1.0, len(tests) * min(test.p for test in tests))
        self._failed = [test for test in tests if len(tests) * test.p < model.comparison.level]
        self._strayed = max((test.evidence for test in tests), key=lambda item: item.outside)
        closes = model.effective_rates.recycling != "contact"
        self._exact_failures = [test for test in self._failed if closes and test.name in MASS_TESTS]

    @property
    def closure_in_question(self) -> bool:
        """Whether the sides differ in a way that the mean field could be to blame for."""
        fusion_on = self._model.fusion.affinity > 0
        return bool(
            fusion_on and self._failed and not self._exact_failures and not self._strayed.outside
        )

    def verdict(self, budgets: dict[float, Budget], crowded: Crowded | None) -> Verdict:
        if strayed := self._strayed.outside:
            time = self._strayed.time
            words = f"At {time:g} s, {strayed:,} agents lie outside the PDE's cytosol."
            return Verdict("disagree", words, 0.0, time)
        if self._failed:
            return self._unexplained(crowded)
        time = max(budgets, key=lambda time: budgets[time].resolution)
        steps = remedies(self._model, budgets[time], self._sampling)
        if steps:
            return Verdict(
                "inconclusive", too_blunt(self._model, budgets[time], steps), self._p, time
            )
        return Verdict("agree", explained(self._model, budgets[time], time), self._p, time)

    def _unexplained(self, crowded: Crowded | None) -> Verdict:
        words = unexplained(self._p, self._model.comparison.level)
        if crowded is None:
            test = min(self._exact_failures or self._failed, key=lambda test: test.p)
        else:
            staying = [test for test in self._failed if persists(test, crowded)]
            test = max(staying or self._failed, key=lambda test: _significance(gap(test.pair)))
            first, second = gaps_in(test, crowded)
            closer = clearly_closer(first, second)
            words += _second_ensemble(test, first, second, closer)
            if closer:
                words += _closure(test, self._sampling, crowded)
                return Verdict("closure-gap", words, self._p, test.evidence.time)
        words += self._where(test)
        if self._model.run.engine == "fixed-step":
            words += (
                " The fixed-step engine's bias is not in the budget: try a smaller run.time_step."
            )
        return Verdict("disagree", words, self._p, test.evidence.time)

    def _where(self, test: Test) -> str:
        """The mode that stands out, and the place where it does."""
        sampling, by_region = self._sampling, test.name == "regions"
        pair = test.evidence.regions if by_region else test.evidence.bands
        residual = np.abs(pair.residual(sampling.scatter(pair)))
        named = test.name.split()[0]
        mode = MODES.index(named) if named in MODES else int(residual.max(axis=1).argmax())
        place = int(residual[mode].argmax())
        if by_region:
            centre = self._bins.regions.centre[place]
            there = f"around ({centre.real:g}, {centre.imag:g}) µm"
        else:
            there = f"about {self._bins.bands.centre[place]:g} µm from the MTOC"

        def figures(pair: Paired, row: int, place: int) -> str:
            mean, error = pair.mean[row, place], sampling.standard_error(pair)[row, place]
            pde = pair.expected[row, place]
            return f"{mean:.4g} ± {error:.2g} for the agents and {pde:.4g} for the PDE"

        words = (
            f"The counts differ most at {test.evidence.time:g} s, in state {STATE_OF_MODE[mode]} "
            f"({MODES[mode]}), {there}: {figures(pair, mode, place)}. "
            f"In the whole cell, that state's count is {figures(pair.totals(), mode, 0)}."
        )
        if test.name in (*MASS_TESTS, "mu", "sigma"):
            words += f" Clearest of all is {_quantity(test)}: {figures(test.pair, 0, 0)}."
        return words


def _significance(found: Gap) -> float:
    return found.value / max(found.error, 1e-12)


def _quantity(test: Test) -> str:
    return _QUANTITIES.get(test.name, f"the {test.name}")


def _second_ensemble(test: Test, first: Gap, second: Gap, closer: bool) -> str:
    return (
        f"With {CROWDING} times the vesicles at a tenth of the affinity, the agents lie "
        f"{'clearly' if closer else 'not clearly'} closer to the PDE: at {test.evidence.time:g} s "
        f"the gap in {_quantity(test)} goes from {first.value:.3g} ± {first.error:.2g} to "
        f"{second.value:.3g} ± {second.error:.2g}, scaled to the same initial count. "
    )


def _closure(test: Test, sampling: Sampling, crowded: Crowded) -> str:
    first = closure_error(test.evidence, sampling.count)
    other = crowded.ensemble.evidence[test.evidence.time]
    second = closure_error(other, crowded.ensemble.sampling.count, test.evidence)
    return (
        f"In total variation it goes from {first.value:.2%} ± {first.error:.2%} to "
        f"{second.value:.2%} ± {second.error:.2%}. So the PDE's mean-field closure is the cause: "
        f"at {sampling.count:,} vesicles, trust the agents."
    )


def unexplained(p: float, level: float) -> str:
    size = f"= {p:.1e}" if p > 1e-15 else "< 1e-15"
    return (
        "Sampling and discretisation error do not explain the difference "
        f"(p {size}, level {level:g}). "
    )


def explained(model: Model, budget: Budget, time: float) -> str:
    return (
        "Sampling and discretisation error explain the difference between the agents and the "
        f"PDE at every time. The error budget is widest at {time:g} s: {budget.sampling:.2%} from "
        f"sampling and {budget.discretisation:.2%} from discretisation, against a difference of "
        f"{budget.difference:.2%} and a tolerance of {100 * model.comparison.tolerance:g}%."
    )


def remedies(model: Model, budget: Budget, sampling: Sampling) -> list[str]:
    """What would bring the budget within the tolerance; nothing if it is."""
    tolerance, steps = model.comparison.tolerance, []
    needed = float(sampling.fewest_replicates)
    if budget.resolution >= tolerance:
        left = max(tolerance - budget.discretisation, tolerance / 2)
        if budget.discretisation > tolerance / 2:
            factor = math.ceil(budget.discretisation / left)
            steps.append(f"divide mesh.size by {factor}, with {factor} times the mesh.steps")
        if budget.sampling >= left:
            # Nearly empty bins gain more slowly than 1/√N, hence the margin.
            needed = max(needed, 1.5 * sampling.replicates * (budget.sampling / left) ** 2)
    if needed > sampling.replicates:
        digit = 10 ** max(int(math.log10(needed)) - 1, 0)
        steps.append(f"raise run.replicates to {math.ceil(needed / digit) * digit} or more")
    return steps


def too_blunt(model: Model, budget: Budget, steps: list[str]) -> str:
    tolerance = model.comparison.tolerance
    reason = "with fusion or fission, error bars come from the replicates, and these are too few"
    if budget.resolution >= tolerance:
        reason = (
            f"sampling ({budget.sampling:.2%}) and discretisation ({budget.discretisation:.2%}) "
            f"together exceed the tolerance of {100 * tolerance:g}%"
        )
    return (
        f"Nothing contradicts the PDE, but the comparison is too blunt to confirm it: {reason}. "
        f"To settle it, {' and '.join(steps)}."
    )
