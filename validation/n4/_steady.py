"""N₄ at the steady state, by the PDE: its mean, its fluctuations, and what it is sensitive to."""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from ...base.progress import progress_bar
from ...base.rounding import to_digits
from ...continuum.fusion.pair_range import doubt_about_pairs
from ...continuum.interactions.linear_noise import LinearNoise, NoLinearNoise
from ...continuum.interactions.reach import reaches_of
from ...continuum.limits import check_continuum
from ...continuum.sensitivity import PARAMETER, sensitivities
from ...continuum.solvers.refinement import accuracy_of, refined, warn_of_shortfall
from ...continuum.solvers.rounds import Answer, Discretisation, Round
from ...continuum.steady import Limit, Steady, SteadyProblem
from ...model import Model, Scheme, State
from ...model.formulas.expression import OF_PLACE
from ...model.formulas.uses import names_used
from ...model.kinetics import GONE, kinetics_of, written_out
from ...model.results import summed_modes
from ...model.scheme.entries import Start

EMPTY = 1e-9  # vesicles
_LOOSER = 2.5  # times `solver.tolerance`: the error allowed, or its share of a sensitivity above 1
_LAGS, _EARLY, _LATE = 10, 0.85, 0.03  # and the correlation that is left at the first and the last
_ANY_CELL = {"cell": {"shape": "axon", "length": 1, "width": 1}, "mesh.size": 1}
Figures = dict[str, tuple]  # by name, values and their errors
Rates = dict[str, list[str]]  # by name, the transitions that it stands for, if any


def without_places(model: Model) -> Model:
    """Return a tiny cell with the same counts of states, if no rate depends on where a vesicle is.

    Any other model comes back as it is.
    """
    kinetics = kinetics_of(model)
    own, scheme = kinetics.interactions, kinetics.scheme
    if model.fusion.active or own.fields or reaches_of(own) or (kinetics.rule >= GONE).any():
        return model
    if any(jump.profile is not None or jump.formula.names & OF_PLACE for jump in kinetics.jumps):
        return model
    states = {
        name: State(on=one.on, group=one.group, diffusion=float(not one.on))
        for name, one in scheme.states.items()
    }
    transitions = {
        name: replace(one, profile=None, landing="uniform") if one.source == "outside" else one
        for name, one in scheme.transitions.items()
        if one.rate
    }
    plain = Scheme(states, transitions, Start(scheme.start.shares))
    return replace(written_out(model), scheme=plain, filaments={}).with_settings(_ANY_CELL)


def rates_of(model: Model) -> Rates:
    """Name every rate and parameter that is not 0."""
    kinetics, rates, fusion = kinetics_of(model), Rates(), model.fusion
    for name, transition in kinetics.scheme.transitions.items():
        if transition.rate:
            setting = kinetics.setting_behind.get(f"transitions.{name}.rate", "")
            rates.setdefault(setting.removeprefix("rates.") or name, []).append(name)
    used = names_used(kinetics.scheme, kinetics.definitions, fusion.kernel)
    rates |= {PARAMETER + name: [] for name, k in model.parameters.items() if k and name in used}
    rates |= {f"reactions.{one.name}.rate": [] for one in kinetics.interactions.reactions}
    values = fusion.affinity * (fusion.kernel is None), fusion.fission, fusion.kernel
    names = "fusion.affinity", "fusion.fission", "fusion.kernel"
    return rates | {name: [] for name, k in zip(names, values, strict=True) if k and fusion.active}


class _Remembering(SteadyProblem):
    """It keeps the solves of its latest round, so that more figures can be had from them."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._solved: dict[tuple, Limit] = {}

    def solve(self, grid: Discretisation, guide: Limit | None, progress: bool) -> Limit:
        key = hash(grid.mesh.areas.tobytes()), grid.time * self.takes_steps, *grid[2:]
        if key not in self._solved:
            if guide is None:
                self._solved.clear()
            self._solved[key] = super().solve(grid, guide, progress)
        return self._solved[key]


class _OnOneGrid(NamedTuple):
    steady: Limit
    noise: LinearNoise | None
    figures: np.ndarray  # the sensitivities; then the variance, `kept` and the correlations
    unseen: np.ndarray  # the errors that no change of the grid shows


class _Responses:
    """The sensitivities and the fluctuations, as a problem for the control of errors."""

    def __init__(self, steady: SteadyProblem, rates: Rates, lags: np.ndarray | float | None):
        """`lags` are in s: or the most that they may be, or None for no fluctuations."""
        self._steady, self._rates, self.lags, self.model = steady, rates, lags, steady.model
        self.takes_steps = steady.takes_steps or lags is not None
        self.has_size_rule, self.check_memory = steady.has_size_rule, steady.check_memory
        self._bound = ~kinetics_of(self.model).is_internal

    def solve(self, grid: Discretisation, guide: _OnOneGrid | None, progress: bool) -> _OnOneGrid:
        steady, noise = self._steady.solve(grid, guide and guide.steady, progress), None
        n4, more = self._n4(steady), np.full(2, math.nan)
        if self.lags is not None:
            noise = LinearNoise(steady, self._bound, grid.time, np.max(self.lags), self._kept(grid))
            if not isinstance(self.lags, np.ndarray):
                self.lags = _lags_for(noise, self.lags)
            variance, *_ = covariance = noise.covariance(self.lags)
            correlation = covariance / (variance if variance > 1e-6 * (1 + n4) else math.nan)
            more = np.array([max(variance, 0), noise.kept, *correlation])
        with progress_bar("rates", len(self._rates), progress and bool(self._rates)) as bar:
            change = sensitivities(steady, self._bound, self._rates, bar.update, noise)
        change, unseen = change / (n4 if n4 > EMPTY else math.nan)
        return _OnOneGrid(
            steady, noise, np.append(change, more), np.append(unseen, 1e-4 * abs(more))
        )

    def _n4(self, steady: Limit) -> float:
        return float(steady.system.unknowns.by_mode(steady.u)[self._bound].sum())

    def _kept(self, grid: Discretisation) -> float | None:
        """The steady N₄ that the initial vesicles alone would give."""
        kinetics = kinetics_of(self.model)
        if kinetics.interacts or not (kinetics.sources and self.model.vesicles.count):
            return None
        unfed = {one.name: {"rate": 0} for one in kinetics.sources}
        return self._n4(Steady(self.model.with_settings({"transitions": unfed}), grid))

    def answer(self, solved: _OnOneGrid) -> Answer:
        steady, noise, figures, _ = solved
        count, interacts = len(self._rates), kinetics_of(self.model).interacts
        solves = (count / 2 if steady.reaction else 2) + 2 * count * interacts
        solves += 2 * sum(name.startswith(PARAMETER) for name in self._rates)
        scale = _LOOSER * np.fmax(np.abs(figures), 1)
        scale[count:] *= 2
        scale[count + interacts : count + 2] += abs(steady.u.sum())  # these follow from totals
        work = solves * steady.work + (noise.work if noise else 0)
        return Answer(figures, scale, work, on_pairs=solves * steady.on_pairs)


def spread_lags(first: float, last: float) -> np.ndarray:
    """Return 0, and lags in s that grow by equal factors."""
    return np.unique([0, *(to_digits(lag, 2) for lag in np.geomspace(first, last, _LAGS))])


def _lags_for(noise: LinearNoise, longest: float) -> np.ndarray:
    """Those over which the correlation fades."""
    times = noise.times[noise.times < longest]
    left = np.abs((covariance := noise.covariance(noise.times))[: len(times)] - covariance[-1])
    if len(times) < 2 or not left[0] > EMPTY:
        return spread_lags(longest / 512, longest / 8)
    last = times[1:][np.append(True, left[1:-1] > _LATE * left[0])][-1]
    return spread_lags(min(times[1:][np.argmax(left[1:] < _EARLY * left[0])], last / 12), last)


class SteadyN4:
    """The steady `field` of a model, or of the same one `without_places`, and N₄'s `figures`."""

    def __init__(self, model: Model) -> None:
        self.model = without_places(model)
        self.has_places = self.model is model
        check_continuum(self.model, steady=True)
        self._problem = problem = _Remembering(self.model)
        self._round = refined(Round(problem, problem.first_resolution))
        self.field: xr.Dataset = problem.result(self._round)
        self.notes = {k: v for k, v in self.field.attrs.items() if k in ("several", "unstable")}
        for words in filter(None, [*self.notes.values(), doubt_about_pairs(model, steady=True)]):
            warnings.warn(words, stacklevel=3)
        warn_of_shortfall(self.field.attrs)
        (n4,), (error,) = summed_modes(self.field, ~kinetics_of(self.model).is_internal)
        self.figures: Figures = {"steady_n4": (n4, error)}

    def respond(self, rates: Rates, lags: np.ndarray | float, progress: bool) -> np.ndarray:
        """Add the sensitivities and the fluctuations, and return the lags in s that were taken.

        A number for `lags` is the most that they may be.
        """
        solvable = rates_of(self.model)  # a parameter of motion may have no place left to act in
        own = {name: one for name, one in rates.items() if one or name in solvable}
        try:
            if self.notes and kinetics_of(self.model).interacts:
                raise NoLinearNoise("the steady state is unstable, or is one of several")
            found, lags = self._refined(own, lags, progress)
        except ArithmeticError as reason:
            self.notes["no_variance"] = str(reason)
            found, _ = self._refined(own, None, progress)
            lags = lags if isinstance(lags, np.ndarray) else spread_lags(lags / 512, lags / 8)
        warn_of_shortfall(accuracy_of(found))
        both = np.array([found.best.figures, found.errors + found.fine.unseen])
        slopes, more = np.zeros((2, len(rates))), both[:, len(own) :]
        slopes[:, np.isin([*rates], [*own])] = both[:, : len(own)]
        more = more if found.fine.noise else np.full((2, 2 + len(lags)), math.nan)
        self.figures |= {"sensitivity": tuple(slopes), "autocorrelation": tuple(more[:, 2:])}
        self.figures |= {"steady_variance": tuple(more[:, 0]), "kept": tuple(more[:, 1])}
        if found.coarse.noise and (doubt := found.coarse.noise.doubt()):
            self.notes["variance_doubt"] = doubt
        return lags

    def _refined(
        self, rates: Rates, lags: np.ndarray | float | None, progress: bool
    ) -> tuple[Round[_OnOneGrid], np.ndarray]:
        """With fusion, fields or ranges each rate takes solves of its own, on a wider mesh."""
        model, own = self.model, kinetics_of(self.model).interactions
        if model.fusion.active and lags is not None:
            raise NoLinearNoise("fusion and fission tie the fluctuations of all sizes together")
        steady: SteadyProblem = self._problem
        resolution, meshes = self._round.resolution, self._round.meshes
        if model.fusion.active or own.fields or reaches_of(own):
            steady = SteadyProblem(model.with_settings({"mesh.size": 2 * model.mesh.size}))
            resolution, meshes = steady.first_resolution, None  # type: ignore[assignment]
        problem = _Responses(steady, rates, lags)
        found = refined(Round(problem, resolution, meshes, progress), progress)
        return found, np.asarray(problem.lags)

    def distribution(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the chance of each count from 0 on, and what the figures' errors do to it.

        Independent vesicles from the start give a binomial count, and supplied ones Poisson's.
        With interactions it is the binomial or negative binomial law of the mean and the variance.
        """
        interacts, count = kinetics_of(self.model).interacts, self.model.vesicles.count

        def chances(mean: float, other: float) -> np.ndarray:
            if math.isnan(other):
                return math.nan * values
            if interacts:
                return _with_moments(max(mean, EMPTY), max(other, EMPTY), values)
            kept = other + (mean - n4) * (abs(n4 - other) < EMPTY)
            binomial = stats.binom.pmf(values, count, np.clip(kept / max(count, 1), 0, 1))
            supplied = stats.poisson.pmf(values, max(mean - kept, 0))
            shorter, longer = sorted((binomial, supplied), key=np.count_nonzero)
            return np.convolve(longer, shorter[: np.flatnonzero(shorter)[-1] + 1])[: len(values)]

        n4, error = self.figures["steady_n4"]
        other, its_error = self.figures["steady_variance" if interacts else "kept"]
        best = chances(n4, other)
        its_error *= interacts or abs(n4 - other) >= EMPTY
        moved = chances(n4 + error, other), chances(n4, other + its_error)
        return best, np.abs(moved - best).sum(axis=0)


def _with_moments(mean: float, variance: float, values: np.ndarray) -> np.ndarray:
    """Katz's family, in which the ratio of successive chances is (α + βk) / (k + 1)."""
    ratios = (mean**2 / variance + (1 - mean / variance) * values[:-1]) / values[1:]
    logs = np.append(0, np.log(ratios.clip(1e-300)).cumsum())
    return (chances := np.exp(logs - logs.max())) / chances.sum()
