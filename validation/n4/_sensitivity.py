"""How the steady N₄ depends on every rate and parameter."""

import math

import numpy as np
import xarray as xr

from ...base.progress import progress_bar
from ...base.variables import data_variable
from ...continuum.sensitivity import PARAMETER, sensitivities
from ...continuum.solvers.refinement import accuracy_of, refined, warn_of_shortfall
from ...continuum.solvers.rounds import Answer, Discretisation, Round
from ...continuum.steady import Limit, SteadyProblem
from ...model import Model
from ...model.formulas.uses import names_used
from ...model.kinetics import are_independent, kinetics_of

EMPTY = 1e-9  # vesicles
_LOOSER = 2.5  # times `solver.tolerance`: the error allowed, or its share of a sensitivity above 1
_Solved = tuple[Limit, np.ndarray]


def n4_sensitivity(model: Model, progress: bool) -> dict[str, xr.Variable]:
    """Return d ln N₄ / d ln k for each rate or parameter k that is not 0, with its error.

    With fusion, fission or interactions each rate takes a solve of its own, so refining begins at
    twice `mesh.size`.
    """
    kinetics, rates = kinetics_of(model), dict[str, list[str]]()
    for name, transition in kinetics.scheme.transitions.items():
        if transition.rate:
            setting = kinetics.setting_behind.get(f"transitions.{name}.rate", "")
            rates.setdefault(setting.removeprefix("rates.") or name, []).append(name)
    used = names_used(kinetics.scheme, kinetics.definitions, model.fusion.kernel)
    rates |= {PARAMETER + name: [] for name, k in model.parameters.items() if k and name in used}
    rates |= {f"reactions.{one.name}.rate": [] for one in kinetics.interactions.reactions}
    if not are_independent(model):
        fusion = model.fusion
        values = fusion.affinity * (fusion.kernel is None), fusion.fission, fusion.kernel
        names = "fusion.affinity", "fusion.fission", "fusion.kernel"
        rates |= {name: [] for name, value in zip(names, values, strict=True) if value}
        model = model.with_settings({"mesh.size": 2 * model.mesh.size})
    problem = _Sensitivities(model, rates)
    found = refined(Round(problem, problem.first_resolution, None, progress), progress)
    warn_of_shortfall(accuracy_of(found))
    meaning = "d ln N4 / d ln rate, at the steady state"
    return {
        "rate": data_variable("rate", np.array(list(rates), str), "a transition, or a setting"),
        "sensitivity": data_variable("rate", found.best.figures, meaning),
        "sensitivity_error": data_variable("rate", found.errors + found.fine[1][1], "its error"),
    }


class _Sensitivities:
    """The sensitivities, as a problem for the control of errors."""

    def __init__(self, model: Model, rates: dict[str, list[str]]) -> None:
        self._steady, self._rates = SteadyProblem(model), rates
        self.model, self.takes_steps = self._steady.model, self._steady.takes_steps
        self.has_size_rule = self._steady.has_size_rule
        self.first_resolution = self._steady.first_resolution
        self.check_memory = self._steady.check_memory

    def solve(self, grid: Discretisation, guide: _Solved | None, progress: bool) -> _Solved:
        steady = self._steady.solve(grid, guide and guide[0], progress)
        bound = ~steady.system.kinetics.is_internal
        n4 = steady.system.unknowns.by_mode(steady.u)[bound].sum()
        with progress_bar("rates", len(self._rates), progress) as bar:
            change = sensitivities(steady, bound, self._rates, bar.update)
        return steady, change / (n4 if n4 > EMPTY else math.nan)

    def answer(self, solved: _Solved) -> Answer:
        steady, (figures, _) = solved
        solves = len(self._rates) / 2 if steady.reaction else 2
        solves += 2 * len(self._rates) * kinetics_of(self.model).interacts
        solves += 2 * sum(name.startswith(PARAMETER) for name in self._rates)
        scale = _LOOSER * np.fmax(np.abs(figures), 1)
        return Answer(figures, scale, solves * steady.work, on_pairs=solves * steady.on_pairs)
