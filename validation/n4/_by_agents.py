"""The agents' side of the study. The cell is the unit of every error."""

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import stats

from ...agent.counting import counts_in
from ...agent.limits import steps_a_second
from ...base.errors import InputError
from ...base.progress import progress_bar
from ...continuum.interactions.reach import reaches_of
from ...continuum.results import continuum_dataset, field_means, totals_of
from ...continuum.sensitivity import with_factor
from ...continuum.solvers.rounds import Discretisation
from ...continuum.steady import Limit, SteadyProblem
from ...coupling.handover import draw_agents
from ...model import Model
from ...model.kinetics import kinetics_of
from ...model.meshes import Resolution, coarse_mesh
from ...model.variants import frozen_at
from ._by_pde import OF_THE_CURVE, ByPde
from ._steady import Figures

STEPS = (0.3, 0.05)  # in ln k, to either side; the second is for a rate that cannot take the first
_FEWEST_NUDGED = 8  # replicates
_ORIGINS, _BLOCKS = 8, 20
_A_STEP, _A_RECORD = 4e-8, 2e-8  # s of one core, as measured
_WITH_FUSION, _WITH_RANGES = 3.0, 15.0  # times as long


def seconds_a_cell(model: Model, vesicles: float, duration: float, frames: int) -> float:
    """Estimate from the rates alone, so that a seed gives the same study on any machine."""
    own = kinetics_of(model).interactions
    slower = _WITH_RANGES if own.fields or reaches_of(own) else _WITH_FUSION**model.fusion.active
    model = model.with_settings({"run.times": duration})
    slots = vesicles + kinetics_of(model).supplied(0, duration)
    return (
        _A_STEP * slower * steps_a_second(model) * vesicles * duration + _A_RECORD * slots * frames
    )


def cost_of(model: Model, pde: ByPde) -> float:
    """Estimate the s that all ensembles take for each of `run.replicates`."""
    duration = pde.times[-1] + (2 + 2 * bool(pde.rates)) * pde.settling + pde.lags[-1]
    return seconds_a_cell(model, max(pde.total, model.vesicles.count), duration, 60)


def moments(runs: np.ndarray) -> Figures:
    """Return the steady figures, from counts by replicate, origin in time, and lag after it."""
    means, centred = runs.mean(axis=(1, 2)), runs - runs.mean()
    squares, products = (centred**2).mean(axis=1), (centred[..., :1] * centred).mean(axis=1)
    squares = (squares + squares[:, :1]) / 2
    lost = stats.sem(means) ** 2  # by taking the sample's own mean
    variance = squares.mean(axis=0) + lost if squares.any() else math.nan
    correlation = (products.mean(axis=0) + lost) / variance
    squared = (centred**2).mean(axis=(1, 2))
    least = 1 / runs[..., 0].size  # cells that all give one count leave room for one that would not
    return {
        "steady_n4": (means.mean(), max(stats.sem(means), least)),
        "steady_variance": (squared.mean() + lost, max(stats.sem(squared), least)),
        "autocorrelation": (correlation, stats.sem(products - correlation * squares) / variance),
    }


class ByAgents:
    """The ensembles of a seeded model, at the PDE's times. Each is run when it is first needed.

    Steady ones are drawn from the PDE's steady state, and run until N₄ has forgotten that. Where
    the way there decides the steady state, they take that way.
    """

    def __init__(self, model: Model, pde: ByPde, progress: bool, in_all: float = 1.0) -> None:
        """The user is to wait `in_all` times as long as the first ensemble takes."""
        self.model, self._pde, self._progress, self._in_all = model, pde, progress, in_all
        kinetics = kinetics_of(model)
        self._takes_the_way = (
            "several" in pde.notes
            or (kinetics.is_open and len(kinetics.epoch_starts) > 1)
            or (kinetics.interacts and "size" in kinetics.variables and not model.fusion.active)
        )
        self.nudged_replicates = max(
            model.run.replicates // (2 * len(pde.rates) or 1), _FEWEST_NUDGED
        )

    def _counts(
        self, model: Model, times: np.ndarray, start: xr.Dataset | None, progress: bool
    ) -> np.ndarray:
        own, place = np.unique(times, return_inverse=True)
        model, bound = model.with_settings({"run.times": own}), ~kinetics_of(model).is_internal
        in_all, self._in_all = self._in_all, 1.0
        counts = counts_in(
            model, bound, None if start is None else draw_agents(start, model), progress, in_all
        )
        return counts[:, -len(own) :][:, place.reshape(times.shape)]

    def _settled(
        self, model: Model, field: xr.Dataset | None, times: np.ndarray, progress: bool
    ) -> np.ndarray:
        wait = max(self._pde.settling, self._pde.lags[-1])
        if field is None or self._takes_the_way:
            return self._counts(model, self._pde.times[-1] + 2 * wait + times, None, progress)
        return self._counts(frozen_at(model, math.inf), wait + times, field, progress)

    @cached_property
    def runs(self) -> np.ndarray:
        """N₄ from the model's own start, by replicate and time."""
        return self._counts(self.model, self._pde.times, None, self._progress)

    @cached_property
    def steady_runs(self) -> np.ndarray:
        """The steady N₄, by replicate, origin in time, and lag after it."""
        pde = self._pde
        rough = None if pde.has_places else self._rough
        field = _field_of(rough) if rough else pde.field if pde.has_places else None
        times = np.add.outer(np.linspace(0, pde.settling, _ORIGINS), pde.lags).round(9)
        return self._settled(self._reseeded(self.model, 1), field, times, self._progress)

    @cached_property
    def _rough(self) -> Limit | None:
        """The steady state on a rough mesh of the real cell."""
        wide = self.model.with_settings({"mesh.size": self.model.mesh.size * 2})
        grid = Discretisation(coarse_mesh(wide, Resolution()), 2.0, 2.0, 2.0)
        try:
            return SteadyProblem(self.model).limit_on(grid, None)
        except (InputError, ArithmeticError):
            return None

    def _reseeded(self, model: Model, number: int) -> Model:
        return model.with_settings({"run.seed": ((model.run.seed or 0) + number * 2**41) % 2**63})

    def secant(self, name: str) -> tuple[float, float, float]:
        """Return Δ ln N₄ / Δ ln k between a higher and a lower k, its error, and the PDE's."""
        pde, number = self._pde, 2 + 2 * [*self._pde.rates].index(name)
        base = self.model.with_settings({"run.replicates": self.nudged_replicates})
        times = np.linspace(0, pde.settling, 2 * _ORIGINS)
        for step in STEPS if (rough := self._rough) else ():
            try:
                pair = [
                    with_factor(base, name, pde.rates[name], math.exp(h)) for h in (step, -step)
                ]
                assert rough is not None
                fields = [_field_of(SteadyProblem(one).limit_on(rough.grid, rough)) for one in pair]
                means = np.array(
                    [
                        self._settled(self._reseeded(one, number + k), field, times, False).mean(1)
                        for k, (one, field) in enumerate(zip(pair, fields, strict=True))
                    ]
                )
            except (InputError, ArithmeticError):
                continue
            bound = ~kinetics_of(base).is_internal
            high, low = (own["mode_total"].values[0, bound].sum() for own in fields)
            if min(*means.sum(axis=1), high * len(means[0]), low * len(means[0])) < 1:
                break
            errors = np.hypot(stats.sem(means, axis=1), 1 / means.size) / means.mean(axis=1)
            found = np.log(means[0].mean() / means[1].mean()), np.hypot(*errors), np.log(high / low)
            return tuple(np.divide(found, 2 * step).tolist())
        return math.nan, math.nan, math.nan

    def figures(self, names: Collection[str] | None = None) -> Figures:
        """Return all figures, or at least these. A sensitivity is asked for by its rate's name."""
        found, pde = Figures(), self._pde
        if names is None or "n4" in names:
            found["n4"] = self.runs.mean(axis=0), stats.sem(self.runs)
        if names is None or {"steady_n4", "steady_variance", "autocorrelation"} & {*names}:
            found |= moments(self.steady_runs)
        rows = np.full((len(pde.rates), 3), math.nan)
        with progress_bar("rates", len(rows), self._progress and bool(pde.rates)) as bar:
            for k, name in enumerate(pde.rates):
                if names is None or f"sensitivity to {name}" in names:
                    rows[k] = self.secant(name)
                bar.update()
        # A finite step misses the slope. The PDE shows by how much.
        found["sensitivity"] = rows[:, 0], rows[:, 1]
        found["step_bias"] = (np.abs(rows[:, 2] - pde.figures["sensitivity"][0]),)
        if names is None:
            blocks = np.array_split(np.arange(len(self.runs)), _BLOCKS)
            whole, *left_out = (
                pde.of_a_curve(
                    np.delete(self.runs, own, 0).mean(0), np.delete(self.steady_runs, own, 0).mean()
                )
                for own in (blocks[0][:0], *blocks)
            )
            errors = np.std(left_out, axis=0) * math.sqrt(_BLOCKS - 1)  # the jackknife's
            found |= dict(zip(OF_THE_CURVE, zip(whole, errors, strict=True), strict=True))
        return found

    def distribution(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the share of all steady frames with each count from 0 on, and its error."""
        runs = self.steady_runs[..., 0].astype(int)
        shares = np.array([np.bincount(own, minlength=len(values)) for own in runs]) / _ORIGINS
        return shares.mean(axis=0), np.maximum(stats.sem(shares), 1 / runs.size)  # as if seen once


def _field_of(steady: Limit) -> xr.Dataset:
    """A steady state as a result that agents can be drawn from. It has no errors."""
    solved = steady.solution()
    errors = np.zeros(totals_of(solved).size + field_means(solved).size)
    parent = np.arange(len(solved.mesh))
    return continuum_dataset(steady.system.model, (math.inf,), solved, solved, parent, errors)
